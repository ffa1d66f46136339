package node

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/viewlog/viewlog/internal/wire"
	"github.com/viewlog/viewlog/segment"
)

const (
	directoryVersion = 1
	// keptRuns is how many starts back a peer's memory can be checked.
	keptRuns = 16
	// markInterval is how often the peers' progress is written down.
	markInterval = time.Second
)

// WrongDirectoryError reports a data directory that is another broker's.
type WrongDirectoryError struct{ Owner int32 }

func (e *WrongDirectoryError) Error() string {
	return fmt.Sprintf("the data directory belongs to broker %d", e.Owner)
}

// directory is the broker's own record in its data directory.
type directory struct {
	broker int32
	// id is the nonce under which this directory founds partitions. It changes
	// when the directory turns out to have gone back in time.
	id   uint64
	born int64 // when the id was drawn, in Unix nanoseconds
	runs []run // the latest starts, this one last

	founding founding
	// reconciled is the metadata offset up to which replicas have been created
	// and deleted. A partition created before it is never founded again.
	reconciled int64
	marks      map[int32]mark

	// savedIn is the round that must be synced before the broker speaks.
	savedIn   uint64
	markTimer *timer
}

// run is one start of the broker.
type run struct {
	start      uint64
	boot       uint64 // random
	firstRound uint64
}

// mark is how far a peer's directory is known to have come.
type mark struct {
	directory   uint64
	born        int64
	start, boot uint64
	round       uint64
}

func (d *directory) run() run { return d.runs[len(d.runs)-1] }

func (d *directory) formed() bool { return d.founding.cluster != [16]byte{} }

func (n *Node) openDirectory() error {
	d := &n.dir
	d.marks = make(map[int32]mark)
	var start uint64
	switch stored := n.store.Meta(); {
	case stored != nil:
		if err := d.decode(stored); err != nil {
			return fmt.Errorf("the broker's record: %w", err)
		}
		if d.broker != n.cfg.ID {
			return &WrongDirectoryError{Owner: d.broker}
		}
		start = d.run().start
	case len(n.store.Logs()) > 0:
		return errors.New("the data directory holds partitions but has lost the broker's own record: empty it, and the broker recovers from its peers")
	default:
		d.broker, d.id, d.born = n.cfg.ID, n.nonce(), n.now.UnixNano()
	}
	d.runs = append(d.runs[max(len(d.runs)+1-keptRuns, 0):], run{start: start + 1, boot: n.nonce(), firstRound: n.store.Pending()})
	n.saveDirectoryBeforeSpeaking()
	return nil
}

func (n *Node) saveDirectory() { n.store.SetMeta(n.dir.encode()) }

func (n *Node) saveDirectoryBeforeSpeaking() {
	n.saveDirectory()
	n.dir.savedIn = n.store.Pending()
}

// noteMark remembers a peer's progress, on disk within a second. Rounds that
// hold only such notes do not count as progress, so two idle brokers fall quiet.
func (n *Node) noteMark(peer int32, m mark) {
	d := &n.dir
	if d.marks[peer] == m {
		return
	}
	d.marks[peer] = m
	if d.markTimer == nil {
		d.markTimer = n.after(markInterval, func() {
			if d.markTimer = nil; !n.life.draining {
				n.saveDirectory()
			}
		})
	}
}

// wentBack reports whether a peer has seen this broker at a point that this
// directory never reached. Counting starts is not enough: a copy taken during
// the last run has the right count, but not the last rounds.
func (d *directory) wentBack(m mark) bool {
	if m.directory != d.id {
		return m.born > d.born
	}
	i := slices.IndexFunc(d.runs, func(r run) bool { return r.start == m.start })
	switch {
	case i < 0:
		return m.start > d.run().start
	case d.runs[i].boot != m.boot:
		return true
	default:
		return i+1 < len(d.runs) && m.round >= d.runs[i+1].firstRound
	}
}

func (n *Node) redrawDirectory(bornAfter int64) {
	n.dir.id, n.dir.born = n.nonce(), max(n.now.UnixNano(), n.dir.born+1, bornAfter+1)
}

// renew gives up every vote that this directory holds: it may have forgotten
// what it promised or acknowledged. The replicas keep their logs and recover.
func (n *Node) renew(why string, bornAfter int64) {
	n.redrawDirectory(bornAfter)
	n.saveDirectoryBeforeSpeaking()
	if len(n.links.all) == 0 && len(n.dir.marks) == 0 {
		n.logger.Warn(why + ": with no other broker to recover from, its data stands as it is")
		return
	}
	n.logger.Warn(why + ": each replica votes again once it has recovered from a majority of its peers, and one that has none stays offline")
	for _, rep := range n.replicas.all {
		rep.Renew(n.nonce())
		rep.SetGoal(rep.goal)
		n.touch(rep)
	}
}

func (d *directory) encode() []byte {
	w := &wire.Writer{}
	w.Byte(directoryVersion)
	w.Int32(d.broker)
	w.Fixed(d.id)
	w.Int(d.born)
	wire.WriteList(w, d.runs, func(w *wire.Writer, r run) {
		w.Uint(r.start)
		w.Fixed(r.boot)
		w.Uint(r.firstRound)
	})
	writeFounding(w, d.founding)
	w.Int(d.reconciled)
	wire.WriteList(w, sortedKeys(d.marks), func(w *wire.Writer, peer int32) {
		w.Int32(peer)
		writeMark(w, d.marks[peer])
	})
	return w.Buf
}

func (d *directory) decode(buf []byte) error {
	r := wire.NewReader(buf)
	if v := r.Byte(); v != directoryVersion {
		return &segment.VersionError{Format: "broker record", Version: uint32(v)}
	}
	d.broker, d.id, d.born = r.Int32(), r.Fixed(), r.Int()
	d.runs = wire.ReadList(r, func(r *wire.Reader) run { return run{start: r.Uint(), boot: r.Fixed(), firstRound: r.Uint()} })
	d.founding, d.reconciled = readFounding(r), r.Int()
	for range r.Len() {
		peer := r.Int32()
		d.marks[peer] = readMark(r)
	}
	if len(d.runs) == 0 {
		r.Fail(wire.ErrMalformed)
	}
	return r.Close()
}

func writeMark(w *wire.Writer, m mark) {
	w.Fixed(m.directory)
	w.Int(m.born)
	w.Uint(m.start)
	w.Fixed(m.boot)
	w.Uint(m.round)
}

func readMark(r *wire.Reader) mark {
	return mark{directory: r.Fixed(), born: r.Int(), start: r.Uint(), boot: r.Fixed(), round: r.Uint()}
}
