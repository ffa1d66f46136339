package console

import (
	"fmt"
	"unicode/utf8"
)

// text is a client's string, which need not be UTF-8. In JSON a stray byte becomes the lone
// surrogate U+DC00 plus that byte, so that the page can show it and name it in a link.
type text string

func (t text) MarshalJSON() ([]byte, error) {
	out := append(make([]byte, 0, len(t)+2), '"')
	for s := string(t); s != ""; {
		c, size := utf8.DecodeRuneInString(s)
		switch {
		case c == utf8.RuneError && size == 1:
			out = fmt.Appendf(out, `\udc%02x`, s[0])
		case c < ' ' || c == '"' || c == '\\':
			out = fmt.Appendf(out, `\u%04x`, c)
		default:
			out = append(out, s[:size]...)
		}
		s = s[size:]
	}
	return append(out, '"'), nil
}

// labelBytes bounds a string that is only shown. A client id can have 32 KiB.
const labelBytes = 256

func label(s string) text {
	if len(s) <= labelBytes {
		return text(s)
	}
	cut := labelBytes
	for cut > labelBytes-utf8.UTFMax && !utf8.RuneStart(s[cut]) {
		cut--
	}
	return text(s[:cut] + "…")
}
