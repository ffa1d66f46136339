package node

import (
	"bytes"
	"testing"

	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/partition"
)

func FuzzParsePacket(f *testing.F) {
	for _, p := range []*Packet{
		{from: 1, heartbeat: &heartbeat{clock: 5, addr: "host:1", reaches: []int32{2, 3}, addrs: []peerAddr{{2, "host:2"}}}},
		{from: 1, to: 2, bulletin: &bulletin{through: 1, items: []announcement{{view: 3, leading: true, inSync: []int32{1}}}}},
		{requests: []request{{id: 1, errand: commandErrand{metadata.CreateTopic{Name: "t"}}}}, replies: []reply{{id: 2, offset: 9}}, messages: make([]partition.Message, 2)},
	} {
		encoded := p.AppendTo(nil, nil)
		if _, err := ParsePacket(encoded); err != nil {
			f.Fatal(err)
		}
		f.Add(encoded)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		p, err := ParsePacket(data)
		if err != nil {
			return
		}
		encoded := p.AppendTo(nil, nil)
		if again, err := ParsePacket(encoded); err != nil || !bytes.Equal(again.AppendTo(nil, nil), encoded) {
			t.Fatalf("a parsed packet does not survive encoding: %v", err)
		}
	})
}
