package node

import (
	"fmt"

	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/wire"
	"github.com/viewlog/viewlog/partition"
)

// Packet is all that one broker has for another at one moment: a heartbeat, or
// anything else. It is immutable once it has left the node.
type Packet struct {
	// from and to are the runs of the two brokers that the packet is between.
	from, to uint64
	// round is the sender's last synced round. It travels with the
	// acknowledgements that the round made possible.
	round uint64
	// sent and stored count bytes of records: see flow.
	sent, stored uint64
	// copies and copiesPaid count those for new replicas: see copyFlow.
	copies, copiesPaid uint64

	heartbeat *heartbeat
	bulletin  *bulletin
	requests  []request
	replies   []reply
	messages  []partition.Message
}

// Urgent reports a heartbeat, which must not wait behind bulk data.
func (p *Packet) Urgent() bool { return p.heartbeat != nil }

// Messages returns what the packet carries between replicas, read-only.
func (p *Packet) Messages() []partition.Message { return p.messages }

// Size returns roughly how many bytes the packet takes.
func (p *Packet) Size() int {
	size := 256 * (1 + len(p.requests) + len(p.replies))
	for _, req := range p.requests {
		if e, ok := req.errand.(appendErrand); ok {
			size += len(e.batch)
		}
	}
	if p.bulletin != nil {
		size += 32 * len(p.bulletin.items)
	}
	for i := range p.messages {
		size += 96 + p.messages[i].BlockBytes()
	}
	return size
}

// AppendTo appends the packet's encoding to buf, as partition.Message.AppendTo does.
func (p *Packet) AppendTo(buf []byte, lend func(at int, block []byte) bool) []byte {
	w := &wire.Writer{Buf: buf}
	w.Fixed(p.from)
	w.Fixed(p.to)
	w.Uint(p.round)
	w.Uint(p.sent)
	w.Uint(p.stored)
	w.Uint(p.copies)
	w.Uint(p.copiesPaid)
	if w.Bool(p.heartbeat != nil); p.heartbeat != nil {
		writeHeartbeat(w, p.heartbeat)
	}
	if w.Bool(p.bulletin != nil); p.bulletin != nil {
		writeBulletin(w, p.bulletin)
	}
	wire.WriteList(w, p.requests, writeRequest)
	wire.WriteList(w, p.replies, func(w *wire.Writer, r reply) {
		w.Uint(r.id)
		w.Bool(r.retry)
		w.Int(r.offset)
		metadata.WriteResult(w, r.result)
		writeClaim(w, r.claim)
	})
	for i := range p.messages {
		w.Buf = p.messages[i].AppendTo(w.Buf, lend)
	}
	return w.Buf
}

// ParsePacket decodes a packet and verifies its blocks, which alias buf. It may
// be called on any goroutine.
func ParsePacket(buf []byte) (*Packet, error) {
	r := wire.NewReader(buf)
	p := &Packet{from: r.Fixed(), to: r.Fixed(), round: r.Uint(), sent: r.Uint(), stored: r.Uint(), copies: r.Uint(), copiesPaid: r.Uint()}
	if r.Bool() {
		p.heartbeat = readHeartbeat(r)
	}
	if r.Bool() {
		p.bulletin = readBulletin(r)
	}
	p.requests = wire.ReadList(r, readRequest)
	p.replies = wire.ReadList(r, func(r *wire.Reader) reply {
		return reply{id: r.Uint(), retry: r.Bool(), offset: r.Int(), result: metadata.ReadResult(r), claim: readClaim(r)}
	})
	rest, err := r.Rest(), r.Err()
	for len(rest) > 0 && err == nil {
		var m partition.Message
		m, rest, err = partition.ParseMessage(rest)
		p.messages = append(p.messages, m)
	}
	if err != nil {
		return nil, fmt.Errorf("packet from a broker: %w", err)
	}
	return p, nil
}

func writePartitionID(w *wire.Writer, id PartitionID) {
	w.ID(id.Topic)
	w.Int32(id.Partition)
}

func readPartitionID(r *wire.Reader) PartitionID {
	return PartitionID{Topic: r.ID(), Partition: r.Int32()}
}
