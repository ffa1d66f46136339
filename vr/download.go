package vr

import "fmt"

// stream is the source's side of a download.
type stream struct {
	to Member
	// id changes with each new start, so that the many StartDownloads that one
	// lost chunk provokes restart the stream once.
	id     uint32
	open   bool
	next   uint64
	flight []span
	bytes  int
}

// span is a chunk that is sent and not yet acknowledged.
type span struct {
	last  uint64
	bytes int
}

func (s *stream) close() { *s = stream{to: s.to, id: s.id + 1} }

// release frees the window of the chunks up to op.
func (s *stream) release(op uint64) {
	for len(s.flight) > 0 && s.flight[0].last <= op {
		s.bytes -= s.flight[0].bytes
		s.flight = s.flight[1:]
	}
}

// restart points a stream at the first entry that its asker lacks.
func (r *Replica) restart(s *stream, m *Message) bool {
	if m.Stream != 0 && m.Stream != s.id {
		return false
	}
	s.close()
	s.open = true
	s.next = r.history.shared(history{starts: m.Views, last: m.Last}) + 1
	return true
}

// pump sends as many chunks as the window allows, and reports whether it sent
// any.
func (r *Replica) pump(s *stream, round uint64) (sent bool) {
	for s.open && s.next <= r.history.last.Op && s.bytes < r.window && r.log.Floor(s.next) == 0 {
		entries := r.log.Entries(s.to.Broker, s.next, max(r.window/4, 1))
		if len(entries) == 0 {
			break
		}
		r.send(s.to, Message{
			Kind: DownloadChunk, Stream: s.id, Last: r.history.at(s.next - 1),
			Entries: entries, Commit: r.commit, Round: round,
		})
		chunk := span{last: s.next + uint64(len(entries)) - 1}
		for _, e := range entries {
			chunk.bytes += e.Size()
		}
		s.flight = append(s.flight, chunk)
		s.bytes += chunk.bytes
		s.next = chunk.last + 1
		sent = true
	}
	return sent
}

// sendPlace tells the asker where the stream stands, so that it notices a loss.
func (r *Replica) sendPlace(s *stream, round uint64) {
	m := Message{Kind: Commit, Stream: s.id, Last: r.history.at(s.next - 1), Commit: r.commit, Round: round}
	if floor := r.log.Floor(s.next); floor > 0 {
		m.Kind, m.Last = Snapshot, r.history.at(floor)
	}
	r.send(s.to, m)
}

// receiver is the asker's side of a download.
type receiver struct {
	matched uint64 // the log equals the source's up to here
	acked   uint64
	round   uint64
	owesAck bool
	// broken is the stream to complain about, if owesStart.
	broken    uint32
	owesStart bool
	floor     Position // the source's, once it has said that entries cannot reach it
}

// receive takes in a StartView, Commit, Snapshot or DownloadChunk from the source.
func (r *Replica) receive(m *Message) error {
	rc := &r.view.receiver
	rc.round = max(rc.round, m.Round)
	if m.Kind == Snapshot && !r.history.has(m.Last) {
		rc.floor, rc.owesAck = m.Last, true
		return nil
	}
	if m.Kind == StartView || m.Kind == Snapshot || !r.history.has(m.Last) {
		rc.owesStart, rc.broken = true, m.Stream
		return nil
	}
	grew := false
	for _, e := range m.Entries {
		at := e.Position()
		if r.history.has(at) {
			continue
		}
		if at.Op <= r.commit {
			return fmt.Errorf("vr: %v sent %v, which would replace a committed entry", m.From, at)
		}
		if at.Op <= r.history.last.Op {
			r.cut(at.Op - 1)
		}
		r.append(e)
		grew = true
	}
	rc.matched = max(rc.matched, m.Last.Op+uint64(len(m.Entries)))
	rc.owesAck = rc.owesAck || !grew
	r.raiseCommit(min(m.Commit, rc.matched))
	return nil
}

// answer sends the source what the receiver owes it.
func (r *Replica) answer(source Member) {
	rc := &r.view.receiver
	if rc.owesStart {
		rc.owesStart = false
		r.send(source, Message{Kind: StartDownload, Stream: rc.broken, Last: r.history.last, Views: r.history.since(r.commit)})
	}
	if op := min(rc.matched, r.synced); op > rc.acked || rc.owesAck {
		rc.acked, rc.owesAck = op, false
		r.send(source, Message{Kind: PrepareOk, Last: r.history.at(op), Commit: r.commit, Round: rc.round})
	}
}
