package segment_test

import (
	"bytes"
	"errors"
	"fmt"
	"testing"

	"github.com/viewlog/viewlog/internal/memfs"
	"github.com/viewlog/viewlog/segment"
)

// expectHole recovers despite a power cut at any step, and requires that the
// first log keeps its state and everything but that op's payload.
func (f *fixture) expectHole(t failer, op uint64) {
	t.Helper()
	for step, recovered := 0, false; !recovered; step++ {
		disk := f.disk.Clone()
		disk.FailAfter(step)
		_, err := segment.Open(disk, f.opts)
		recovered = err == nil
		disk.PowerCut(seeded(uint64(step)))
		logs := open(t, disk, f.opts).Logs()
		l, want := logs[0], f.blocks[0]
		must(t, l.Replay(0, func(b segment.Block) error {
			if _, err := b.Payload(nil); b.Header != want[b.Op-1].Header || string(b.Notes()) != "notes" || (err != nil) != (b.Op == op) {
				t.Fatalf("step %d: replay gives %+v with notes %q and payload error %v", step, b.Header, b.Notes(), err)
			}
			return nil
		}))
		got, err := collect(l.Reader(9).FromOp, 1, 0)
		damage, ok := errors.AsType[*segment.DamageError](err)
		if !ok || damage.Op != op || len(got) != int(op-1) || l.State() == nil || l.Last() != 9 {
			t.Fatalf("step %d: %d blocks, error %v, state %q, last op %d", step, len(got), err, l.State(), l.Last())
		}
		must(t, l.Reader(9).Mend(damage, want[op-1:]))
		requireBlocks(t, l, want)
		requireBlocks(t, logs[1], f.blocks[1])
	}
}

func TestCommittedBlockWithLostPayloadIsAHole(t *testing.T) {
	f := newFixture(t)
	seal(t, f.store)
	f.flipBlock(t, firstJournal, f.blocks[0][4])
	f.flipBlock(t, f.segmentPath(0, 4), f.blocks[0][4])
	f.expectHole(t, 5)
	f.disk.RemoveAll("topics")
	f.expectHole(t, 5)
}

// uncommitted is a fixture whose first log has a synced tenth block.
func uncommitted(t failer, kind segment.Kind) (*fixture, segment.Block) {
	f := newFixture(t)
	b := segment.Pack(segment.PackOptions{}, bytes.Repeat([]byte("tenth"), 30)).Seal(logID(0), segment.Header{Kind: kind, Op: 10, BaseOffset: 18})
	f.store.Logs()[0].Append(b)
	f.blocks[0] = append(f.blocks[0], b)
	run(t, f.store, epoch)
	return f, b
}

func TestOnlyAnUncommittedHoleCostsTheState(t *testing.T) {
	f, b := uncommitted(t, segment.KindRecords)
	seal(t, f.store)
	f.flipBlock(t, firstJournal, b)
	f.flipBlock(t, f.segmentPath(0, 7), b)
	f.expectDespiteCrashes(t, outcome{9, true}, whole)

	s := open(t, f.disk, f.opts)
	s.Logs()[0].SetState([]byte("state"))
	s.Logs()[0].Append(b)
	run(t, s, epoch)
	f.expect(t, outcome{ops: 10}, whole)
}

func TestAnyLaterRoundCarriesTheCommit(t *testing.T) {
	for name, next := range map[string]func(*fixture){
		"seal":                func(f *fixture) { seal(t, f.store) },
		"another log's write": func(f *fixture) { f.store.Logs()[1].SetState([]byte("state")); run(t, f.store, epoch) },
		"torn round": func(f *fixture) {
			torn := fill(f.store.Logs()[1], 1, 200)[0]
			run(t, f.store, epoch)
			f.flipBlock(t, "journal/000002.jnl", torn)
		},
	} {
		t.Run(name, func(t *testing.T) {
			f, b := uncommitted(t, segment.KindRecords)
			f.store.Logs()[0].Commit(10)
			next(f)
			f.flipBlock(t, firstJournal, b)
			f.flipBlock(t, f.segmentPath(0, 7), b)
			f.disk.Kill()
			l := open(t, f.disk, f.opts).Logs()[0]
			if mends, err := heal(t, l, f.blocks[0]); err != nil || mends != 1 || l.State() == nil || l.Committed() != 10 {
				t.Fatalf("%d mends, error %v, state %q, commit %d", mends, err, l.State(), l.Committed())
			}
		})
	}
}

func TestMembersBlockSurvivesWithoutItsSegment(t *testing.T) {
	f, b := uncommitted(t, segment.KindMembers)
	seal(t, f.store)
	f.flipBlock(t, firstJournal, b)
	f.flipBlock(t, f.segmentPath(0, 7), b)
	f.expect(t, outcome{ops: 10}, whole)

	f.flipBlock(t, f.segmentPath(0, 7), b) // now the manifest is all that has it
	f.expect(t, outcome{ops: 10}, whole)
}

func TestDamageInLastRoundIsTornOnlyUntilSealed(t *testing.T) {
	f := newFixture(t)
	f.flipBlock(t, firstJournal, f.blocks[0][8])
	f.expect(t, outcome{ops: 6}, outcome{ops: 6})

	f = newFixture(t)
	seal(t, f.store)
	f.flipBlock(t, firstJournal, f.blocks[0][8])
	f.disk.RemoveAll("topics")
	f.expectHole(t, 9)
}

func TestMissingSegmentKeepsTheLogAndCanBeMended(t *testing.T) {
	for _, first := range []uint64{1, 4, 7} {
		for _, keep := range []int{-1, 0, 300} {
			t.Run(fmt.Sprint(first, " cut to ", keep), func(t *testing.T) {
				f := newFixture(t)
				shutDown(t, f.store)
				name, op := f.segmentPath(0, first), first+uint64(max(keep, 0)/300)
				want := readFile(t, f.disk, name)
				if writeFile(t, f.disk, name, want[:max(keep, 0)]); keep < 0 {
					f.disk.RemoveAll(name)
				}
				s := open(t, f.disk, f.opts)
				if d, ok := errors.AsType[*segment.DamageError](errors.Join(s.Damage()...)); !ok || d.File != name || d.Log != logID(0) || d.Segment.FirstOp != first {
					t.Fatalf("Open reports %v", s.Damage())
				}
				// The last segment goes on behind its hole.
				blocks := append(f.blocks[0], fill(s.Logs()[0], 1, 50)...)
				run(t, s, epoch)
				f.disk.PowerCut(seeded(first))

				l := open(t, f.disk, f.opts).Logs()[0]
				_, err := collect(l.Reader(10).FromOp, 1, 0)
				if d, ok := errors.AsType[*segment.DamageError](err); !ok || d.Op != op || d.Offset != 2*int64(op-1) || l.State() == nil {
					t.Fatalf("a read gives %v, and the state is %q", err, l.State())
				}
				if got, err := collect(l.Reader(10).FromOp, first+3, 0); err != nil || !sameBlocks(got, blocks[first+2:]) {
					t.Fatalf("after the hole: %d blocks, error %v", len(got), err)
				}
				_, err = heal(t, l, blocks)
				must(t, err)
				f.disk.PowerCut(seeded(first))
				requireBlocks(t, open(t, f.disk, f.opts).Logs()[0], blocks)
			})
		}
	}
}

func TestReplayNeedsNothingBeforeTheSnapshot(t *testing.T) {
	disk := memfs.New()
	opts := segment.Options{JournalFileBytes: page, Snapshot: func(segment.LogID) []byte { return []byte("producers") }}
	s := open(t, disk, opts)
	fill(s.Create(logID(0), "orders", []byte("state")), 3, 10)
	shutDown(t, s)
	s = open(t, disk, opts)
	want := fill(s.Logs()[0], 2, 10)
	seal(t, s)
	disk.RemoveAll(filesEnding(disk, ".seg")[0])
	disk.Kill()

	l := open(t, disk, opts).Logs()[0]
	_, op := l.Snapshot()
	var got []segment.Block
	must(t, l.Replay(op, func(b segment.Block) error {
		got = append(got, b)
		return nil
	}))
	if !sameBlocks(got, want) || l.State() == nil {
		t.Fatalf("%d blocks after op %d, state %q", len(got), op, l.State())
	}
}
