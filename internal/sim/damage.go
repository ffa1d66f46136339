package sim

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/segment"
)

const sectorBytes = 512

func filesEnding(b *broker, suffixes ...string) []string {
	return slices.DeleteFunc(b.fs.Files(), func(name string) bool {
		return !slices.ContainsFunc(suffixes, func(suffix string) bool { return strings.HasSuffix(name, suffix) })
	})
}

// contents returns a file's bytes, or nil if it is gone.
func contents(b *broker, name string) []byte {
	f, err := b.fs.Open(name)
	if err != nil {
		return nil
	}
	defer f.Close() //nolint:errcheck // it was only read
	size, _ := f.Size()
	data := make([]byte, size)
	n, _ := f.ReadAt(data, 0)
	return data[:n]
}

// pickFile returns one of a broker's files that is not empty, if the cluster has
// another broker to repair it from.
func (w *world) pickFile(b *broker, suffixes ...string) (name string, data []byte) {
	if files := filesEnding(b, suffixes...); len(files) > 0 && w.mix.founders > 1 {
		name = pick(w.rng, files...)
		data = contents(b, name)
	}
	return name, data
}

func (w *world) overwrite(b *broker, name string, at int, data []byte) {
	w.logf("broker %d: %d bytes change at %d in %s", b.id, len(data), at, name)
	// Damage to a block that is not committed costs the replica its vote.
	b.damaged, b.forgetful = true, true
	if err := b.fs.Overwrite(name, int64(at), data); err != nil {
		w.failf("cannot damage %s: %v", name, err)
	}
}

func (w *world) flipBit(b *broker) bool {
	name, data := w.pickFile(b, ".seg", ".seg", ".idx", "manifest.1")
	if len(data) == 0 {
		return false
	}
	at := w.rng.IntN(len(data))
	w.overwrite(b, name, at, []byte{data[at] ^ 1<<w.rng.IntN(8)})
	return true
}

// misdirect puts a sector of one file over a sector of another, or the same.
func (w *world) misdirect(b *broker) bool {
	_, source := w.pickFile(b, ".seg")
	name, target := w.pickFile(b, ".seg", ".idx")
	if len(source) == 0 || len(target) == 0 {
		return false
	}
	from, to := w.rng.IntN(len(source))/sectorBytes*sectorBytes, w.rng.IntN(len(target))/sectorBytes*sectorBytes
	w.overwrite(b, name, to, source[from:from+min(sectorBytes, len(source)-from, len(target)-to)])
	return true
}

// damageJournal flips a bit in a round that a later one has sealed, and stops the
// broker so that the round is needed. Damage to the very last round cannot be told
// from a torn write.
func (w *world) damageJournal(b *broker) bool {
	p := b.proc
	name, before := w.pickFile(b, ".jnl")
	if p == nil || len(before) == 0 {
		return false
	}
	// Most of a journal file is padding.
	at := w.rng.IntN(len(before))
	if i := bytes.IndexFunc(before[at:], func(r rune) bool { return r != 0 }); i > 0 {
		at = min(at+i+w.rng.IntN(400), len(before)-1)
	}
	sealed, page := p.syncs+2, at&^4095
	w.after(w.about(200*time.Millisecond), func() {
		if p.running() && p.syncs >= sealed && !w.calm[b.id] {
			w.forget(b, func() {
				if now := contents(b, name); len(now) >= len(before) && bytes.Equal(now[page:at+1], before[page:at+1]) && before[at] != 0 {
					w.overwrite(b, name, at, []byte{before[at] ^ 1<<w.rng.IntN(8)})
				}
			})
		}
	})
	return true
}

// fillDisk leaves a broker little or no free space for a while.
func (w *world) fillDisk(b *broker) bool {
	fs, d := b.fs, 2*w.aWhile()
	fs.SetCapacity(max(fs.Used(), 1) + pick[int64](w.rng, 0, 2000, 40_000))
	b.fullUntil = w.now + d
	w.after(d, func() {
		if w.now >= b.fullUntil {
			fs.SetCapacity(0)
		}
	})
	return true
}

// damage returns the damage that reads of a running replica's committed log meet.
func (s *sighting) damage() (found []*segment.DamageError) {
	if s == nil || !s.proc.running() || !s.proc.damaged {
		return nil
	}
	for from := uint64(1); from <= s.status.Commit; {
		d, damaged := errors.AsType[*segment.DamageError](s.reader().Blocks(from, func(segment.Block) bool { return true }))
		if !damaged {
			break
		}
		if from = max(from, d.Op) + 1; len(found) == 0 || found[len(found)-1].Op != d.Op {
			found = append(found, d)
		}
	}
	return found
}

// canMend reports whether a replica has what mends another's damage: that very
// block, or a whole log of which a later compaction has left no need for it.
func (s *sighting) canMend(d *segment.DamageError, commit uint64) bool {
	reader := s.reader()
	segments, _ := reader.Segments(s.status.Commit) // only their names matter
	same := func(o segment.Segment) bool {
		return o.FirstOp == d.Segment.FirstOp && o.Generation == d.Segment.Generation
	}
	if !slices.ContainsFunc(segments, same) {
		return s.status.Commit >= commit && len(s.damage()) == 0
	}
	found := false
	_ = reader.Blocks(d.Op, func(segment.Block) bool { // an error leaves found false
		found = true
		return false
	})
	return found
}

// hasHopelessDamage reports whether a replica on the given brokers has damage that
// none of its members there can mend.
func (g *group) hasHopelessDamage(among func(broker int32) bool) bool {
	return slices.ContainsFunc(g.replicas[:], func(s *sighting) bool {
		return slices.ContainsFunc(s.damage(), func(d *segment.DamageError) bool {
			return among(s.member.Broker) && !slices.ContainsFunc(g.replicas[:], func(o *sighting) bool {
				member := o != nil && o != s && (slices.Contains(s.status.Members.Voters, o.member) || slices.Contains(s.status.Members.Learners, o.member))
				return member && among(o.member.Broker) && o.proc.running() && o.canMend(d, s.status.Commit)
			})
		})
	})
}

func (w *world) beyondRepair(g *group) bool {
	return g.hasHopelessDamage(func(int32) bool { return true })
}

func (w *world) damagedAmongCalm(g *group) bool {
	return g.hasHopelessDamage(func(broker int32) bool { return w.calm[broker] })
}

// verifyDisks has each damaged broker check its replicas, as its scrubber would
// within a day.
func (w *world) verifyDisks() {
	for _, b := range w.brokers {
		if !b.damaged {
			continue
		}
		w.every(time.Second, func() bool {
			for _, g := range w.groups.all {
				if len(g.replicas[b.id].damage()) > 0 {
					w.input(b.proc, func(n *node.Node) { n.Verify(g.id, 0, func(node.Verified, error) {}) })
				}
			}
			return true
		})
	}
}
