// Package plaintexttest saves text as other systems do, for the tests of what reads it.
package plaintexttest

import (
	"encoding/binary"
	"unicode/utf16"
)

// UTF16 encodes text. It has a byte-order mark only if text begins with one.
func UTF16(order binary.AppendByteOrder, text string) string {
	var encoded []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		encoded = order.AppendUint16(encoded, unit)
	}
	return string(encoded)
}
