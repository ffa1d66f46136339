package partition

import (
	"github.com/viewlog/viewlog/internal/wire"
	"github.com/viewlog/viewlog/segment"
	"github.com/viewlog/viewlog/vr"
)

// Message passes between two replicas of a partition.
type Message struct {
	vr.Message
	ID segment.LogID
	// Incarnation is the sender's: see Replica.Force.
	Incarnation uint64
	// startOffset is the sender's committed one.
	startOffset int64
	// endOffset is the offset after the op that a PrepareOk acknowledges.
	endOffset int64
	// awaited says that a consumer waits at the sender of a PrepareOk.
	awaited bool
	// transfer makes this a message about committed segments, unknown to vr.
	transfer *transfer
}

// BlockBytes returns the size of the blocks that the message carries.
func (m *Message) BlockBytes() int {
	n := 0
	for _, e := range m.Entries {
		n += e.Size()
	}
	return n
}

// AppendTo appends the message's encoding to buf. It hands each block to lend, which
// may take it in place of a copy at that point of buf, and then returns true. lend may
// be nil. AppendTo may be called on any goroutine.
func (m *Message) AppendTo(buf []byte, lend func(at int, block []byte) bool) []byte {
	w := &wire.Writer{Buf: buf}
	w.ID(m.ID.Topic)
	w.Int32(m.ID.Partition)
	w.Uint(m.Incarnation)
	w.Byte(byte(m.Kind))
	writeMember(w, m.From)
	writeMember(w, m.To)
	writePromise(w, m.Promise)
	w.Uint(m.Plan)
	writePromise(w, m.Proposal)
	w.Bool(m.Reply)
	writeMember(w, m.Lost)
	writePosition(w, m.Last)
	w.Uint(m.Commit)
	w.Uint(m.Round)
	w.Uint(uint64(m.Stream))
	wire.WriteList(w, m.Views, writePosition)
	writeMembers(w, m.Members)
	w.Int(m.startOffset)
	w.Int(m.endOffset)
	w.Bool(m.awaited)
	if w.Bool(m.transfer != nil); m.transfer != nil {
		writeTransfer(w, m.transfer)
	}
	w.Len(len(m.Entries))
	for _, e := range m.Entries {
		if block := e.(*entry).Bytes(); lend == nil || !lend(len(w.Buf), block) {
			w.Buf = append(w.Buf, block...)
		}
	}
	return w.Buf
}

// ParseMessage takes a message from the front of buf and verifies its blocks,
// which alias buf. It may be called on any goroutine.
func ParseMessage(buf []byte) (m Message, rest []byte, err error) {
	r := wire.NewReader(buf)
	m.ID = segment.LogID{Topic: r.ID(), Partition: r.Int32()}
	m.Incarnation = r.Uint()
	m.Message = vr.Message{
		Kind: vr.Kind(r.Byte()), From: readMember(r), To: readMember(r), Promise: readPromise(r), Plan: r.Uint(),
		Proposal: readPromise(r), Reply: r.Bool(), Lost: readMember(r), Last: readPosition(r),
		Commit: r.Uint(), Round: r.Uint(), Stream: r.Uint32(),
		Views: wire.ReadList(r, readPosition), Members: readMembers(r),
	}
	m.startOffset, m.endOffset, m.awaited = r.Int(), r.Int(), r.Bool()
	if r.Bool() {
		m.transfer = readTransfer(r)
	}
	blocks := r.Len()
	if rest = r.Rest(); r.Err() != nil {
		return Message{}, nil, r.Err()
	}
	for range blocks {
		var b segment.Block
		if b, rest, err = segment.ParseBlock(m.ID, rest); err != nil {
			return Message{}, nil, err
		}
		e, err := parseEntry(b)
		if err != nil {
			return Message{}, nil, err
		}
		m.Entries = append(m.Entries, e)
	}
	return m, rest, nil
}
