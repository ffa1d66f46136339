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
	trustedBytes = 1 << 20
)

var (
	errBadFrame = errors.New("bad frame")
	castagnoli  = crc32.MakeTable(crc32.Castagnoli)
)

func checksum(header, payload []byte) uint32 {
	return crc32.Update(crc32.Checksum(header[:4], castagnoli), castagnoli, payload)
}

func appendFrame(buf []byte, appendPayload func([]byte) []byte) []byte {
	start := len(buf)
	buf = appendPayload(append(buf, make([]byte, frameHeaderBytes)...))
	header, payload := buf[start:], buf[start+frameHeaderBytes:]
	binary.LittleEndian.PutUint32(header, uint32(len(payload)))
	binary.LittleEndian.PutUint32(header[4:], checksum(header, payload))
	return buf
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
