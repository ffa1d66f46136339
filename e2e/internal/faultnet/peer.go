package faultnet

import (
	"encoding/binary"

	"github.com/viewlog/viewlog/internal/wire"
)

// PeerDialler tells who has dialled a peer port without TLS. The second greeting of
// internal/peer's handshake begins with the dialler's id.
func PeerDialler(sent []byte) (Host, bool) {
	const lengthAt, payloadAt = 4, 12 // after the magic, and after the frame's checksum
	var payload []byte
	for range 2 {
		if len(sent) < payloadAt {
			return 0, false
		}
		end := payloadAt + int(binary.LittleEndian.Uint32(sent[lengthAt:]))
		if len(sent) < end {
			return 0, false
		}
		payload, sent = sent[payloadAt:end], sent[end:]
	}
	return Host(wire.NewReader(wire.NewReader(payload).Bytes()).Int32()), true
}
