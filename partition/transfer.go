package partition

import (
	"slices"
	"time"

	"github.com/viewlog/viewlog/internal/wire"
	"github.com/viewlog/viewlog/segment"
	"github.com/viewlog/viewlog/vr"
)

// A replica waits between these for the answer to a transfer.
const (
	minAskWait = time.Second
	maxAskWait = 8 * time.Second
)

// transfer asks for committed segments, or answers. Snapshots and repairs are
// both made of these. Committed bytes are the same in every view, so any replica
// may answer, and it keeps nothing between two requests.
type transfer struct {
	kind transferKind
	id   uint64 // chosen by the asker

	// askBlocks names a segment and an op in it.
	segment segment.Segment
	from    uint64

	// A list has the segments of the committed log, and the state that goes with
	// them.
	segments []segment.Segment
	state    []byte
}

type transferKind uint8

const (
	askList transferKind = iota + 1
	haveList
	askBlocks
	haveBlocks // in the message's Entries; none if the source cannot give them
)

// question is a transfer that waits for its answer.
type question struct {
	id   uint64 // 0 if there is none
	at   time.Time
	wait time.Duration
}

// waits reports whether it is too early to ask again.
func (q *question) waits(now time.Time) bool { return q.id != 0 && now.Sub(q.at) < q.wait }

// ask sends a question, or sends it again under the same id. A late answer is as
// good as any, and each repeat waits twice as long, so a slow link is not flooded.
func (r *Replica) ask(q *question, broker int32, t transfer) {
	if q.id == 0 {
		r.opts.Shared.questions++
		*q = question{id: r.opts.Shared.questions}
	}
	t.id, q.at, q.wait = q.id, r.now, min(max(2*q.wait, minAskWait), maxAskWait)
	r.sendTransfer(broker, t, nil)
}

func (r *Replica) sendTransfer(broker int32, t transfer, blocks []segment.Block) {
	if r.opts.Host.Link(broker).Session != 0 {
		r.send(Message{
			transfer: &t,
			Message:  vr.Message{From: r.Member(), To: vr.Member{Broker: broker}, Entries: outgoing(blocks)},
		})
	}
}

func (r *Replica) onTransfer(m *Message) {
	t, from := m.transfer, m.From
	switch t.kind {
	case askList:
		segments := r.log.Reader(r.committed.last.Op).Segments()
		r.sendTransfer(from.Broker, transfer{kind: haveList, id: t.id, segments: segments, state: r.Snapshot()}, nil)
	case askBlocks:
		r.serveBlocks(from, t)
	case haveList:
		r.onList(t)
	case haveBlocks:
		blocks := make([]segment.Block, len(m.Entries))
		for i, e := range m.Entries {
			blocks[i] = e.(*entry).Block
		}
		r.onCopiedBlocks(t.id, blocks)
		r.onMendingBlocks(from.Broker, t.id, blocks)
	}
}

// sameSegment reports whether two segments hold the same bytes as far as both
// go. Segments as appended begin at the same ops on every replica.
func sameSegment(a, b segment.Segment) bool {
	return a == b || a.Generation == 0 && b.Generation == 0 && a.FirstOp == b.FirstOp
}

func (r *Replica) serveBlocks(to vr.Member, t *transfer) {
	reply := transfer{kind: haveBlocks, id: t.id}
	reader := r.logReader(r.committed.last.Op)
	if !slices.ContainsFunc(reader.Segments(), func(s segment.Segment) bool { return sameSegment(s, t.segment) && t.from <= s.LastOp }) {
		r.sendTransfer(to.Broker, reply, nil)
		return
	}
	r.readBlocks(reader, t.from, t.segment.LastOp, r.chunkBytes(), func(blocks []segment.Block, _ error) {
		if r.sendTransfer(to.Broker, reply, blocks); len(blocks) > 0 {
			r.noteCopying(to, t.from)
		}
	})
}

// chunkBytes is about how much one message carries.
func (r *Replica) chunkBytes() int { return max(r.opts.Window/4, 1) }

// readBlocks reads about maxBytes of the ops in [from, through] off the loop. It
// starts the repair of any damage that it meets.
func (r *Replica) readBlocks(reader *segment.Reader, from, through uint64, maxBytes int, done func([]segment.Block, error)) {
	var blocks []segment.Block
	var err error
	r.opts.Host.Go(Task{
		Run: func() {
			size := 0
			err = reader.FromOp(from, func(b segment.Block) bool {
				if b.Op <= through {
					blocks, size = append(blocks, b), size+len(b.Bytes())
				}
				return b.Op < through && size < maxBytes
			})
		},
		Done: func() {
			r.noteDamage(err)
			done(blocks, err)
		},
	})
}

func writeTransfer(w *wire.Writer, t *transfer) {
	w.Byte(byte(t.kind))
	w.Uint(t.id)
	writeSegment(w, t.segment)
	w.Uint(t.from)
	wire.WriteList(w, t.segments, writeSegment)
	w.Bytes(t.state)
}

func readTransfer(r *wire.Reader) *transfer {
	return &transfer{
		kind: transferKind(r.Byte()), id: r.Uint(), segment: readSegment(r), from: r.Uint(),
		segments: wire.ReadList(r, readSegment), state: r.Bytes(),
	}
}

func writeSegment(w *wire.Writer, s segment.Segment) {
	w.Uint(s.FirstOp)
	w.Uint(s.LastOp)
	w.Uint(s.Generation)
	w.Fixed(s.Digest)
	for _, v := range [...]int64{s.Size, s.BaseOffset, s.EndOffset, s.MaxTimestamp, s.FirstAppend, s.LastAppend} {
		w.Int(v)
	}
}

func readSegment(r *wire.Reader) segment.Segment {
	return segment.Segment{
		FirstOp: r.Uint(), LastOp: r.Uint(), Generation: r.Uint(), Digest: r.Fixed(), Size: r.Int(),
		BaseOffset: r.Int(), EndOffset: r.Int(), MaxTimestamp: r.Int(), FirstAppend: r.Int(), LastAppend: r.Int(),
	}
}
