package peer

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
)

// A frame is the payload's length, a CRC32C of that length and the payload,
// and the payload. Numbers are little-endian.
const (
	frameHeaderBytes = 8
	maxFrameBytes    = 256 << 20
	// trustedBytes is how much a frame's length alone can make a reader allocate.
	trustedBytes = 8 << 20
)

var (
	errBadFrame = errors.New("bad frame")
	castagnoli  = crc32.MakeTable(crc32.Castagnoli)
)

func checksum(header []byte, payload ...[]byte) uint32 {
	sum := crc32.Checksum(header[:4], castagnoli)
	for _, piece := range payload {
		sum = crc32.Update(sum, castagnoli, piece)
	}
	return sum
}

func appendFrame(buf, payload []byte) []byte {
	out := output{buf: buf}
	out.addFrame(func(buf []byte, _ func(int, []byte) bool) []byte { return append(buf, payload...) })
	return out.buf
}

// readFrame returns the next payload in a buffer of its own.
func readFrame(r io.Reader, limit uint32) ([]byte, error) {
	var header [frameHeaderBytes]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return nil, err
	}
	length := binary.LittleEndian.Uint32(header[:])
	if length > limit {
		return nil, fmt.Errorf("%w: %d bytes pass the limit of %d", errBadFrame, length, limit)
	}
	var payload []byte
	for size := int(length); len(payload) < size; {
		grown := make([]byte, min(size, max(trustedBytes, 4*len(payload))))
		if _, err := io.ReadFull(r, grown[copy(grown, payload):]); err != nil {
			return nil, err
		}
		payload = grown
	}
	if checksum(header[:], payload) != binary.LittleEndian.Uint32(header[4:]) {
		return nil, fmt.Errorf("%w: wrong checksum", errBadFrame)
	}
	return payload, nil
}
