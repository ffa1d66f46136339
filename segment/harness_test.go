package segment_test

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/viewlog/viewlog/internal/memfs"
	"github.com/viewlog/viewlog/segment"
)

func TestMain(m *testing.M) {
	// Thousands of tiny stores come and go, which by default is a collection every few milliseconds.
	debug.SetGCPercent(400)
	os.Exit(m.Run())
}

// failer is what *testing.T and *rapid.T have in common.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

var epoch = time.Unix(1_700_000_000, 0)

func logID(n int) segment.LogID {
	return segment.LogID{Topic: [16]byte{0: byte(n / 2), 15: 7}, Partition: int32(n % 2)}
}

func must(t failer, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("unexpected error: %v", err)
	}
}

// tinyBypassBytes is set for the length of a test, which must not be a parallel one.
var tinyBypassBytes int64

func tiny() segment.Options {
	return segment.Options{
		JournalFileBytes: 16 << 10, CheckpointBytes: 24 << 10, ReserveBytes: 64 << 10, IndexBytes: 200, MaxOpenFiles: 3,
		BypassBytes: tinyBypassBytes,
	}
}

func open(t failer, fsys segment.FS, opts segment.Options) *segment.Store {
	t.Helper()
	s, err := segment.Open(fsys, opts)
	must(t, err)
	return s
}

// run does all the I/O that is due at that time.
func run(t failer, s *segment.Store, now time.Time) (wake time.Time) {
	t.Helper()
	for {
		tasks, wake := s.Tasks(now)
		if len(tasks) == 0 {
			return wake
		}
		for _, task := range tasks {
			task.Run()
			must(t, s.Finish(task))
		}
	}
}

// seal makes everything durable and seals the journal, without a checkpoint.
func seal(t failer, s *segment.Store) {
	t.Helper()
	run(t, s, run(t, s, epoch))
}

func shutDown(t failer, s *segment.Store) {
	t.Helper()
	s.Drain()
	run(t, s, epoch)
	if !s.Idle() {
		t.Fatalf("a drained store with no tasks is not idle")
	}
	must(t, s.Close())
}

// blockAt returns a block of two records, whose bytes depend on the op. Segments
// roll after every third, unless the blocks are very small or large.
func blockAt(id segment.LogID, op uint64, size int) segment.Block {
	payload := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(op), byte(op >> 8), byte(id.Partition)}).Read(payload)
	return segment.Pack(segment.PackOptions{Notes: []byte("notes")}, payload).Seal(id, segment.Header{
		Kind: segment.KindRecords, View: 1, Op: op, BaseOffset: 2 * int64(op-1), Count: 2, MaxTimestamp: 10 * int64(op),
		AppendTime: 1000 + int64(op), Roll: op%3 == 1 && size > 100 && size < 1000,
	})
}

// fill appends and commits n blocks.
func fill(l *segment.Log, n, size int) (blocks []segment.Block) {
	for range n {
		blocks = append(blocks, blockAt(l.ID(), l.Last()+1, size))
		l.Append(blocks[len(blocks)-1])
	}
	l.Commit(l.Last())
	return blocks
}

func collect[K any](scan func(K, func(segment.Block) bool) error, from K, limit int) (blocks []segment.Block, err error) {
	err = scan(from, func(b segment.Block) bool {
		blocks = append(blocks, b)
		return len(blocks) != limit
	})
	return blocks, err
}

func sameBlocks(a, b []segment.Block) bool {
	return slices.EqualFunc(a, b, func(x, y segment.Block) bool { return x.Header == y.Header && bytes.Equal(x.Bytes(), y.Bytes()) })
}

func requireBlocks(t failer, l *segment.Log, want []segment.Block) {
	t.Helper()
	var got []segment.Block
	must(t, l.Replay(0, func(b segment.Block) error {
		got = append(got, b)
		return nil
	}))
	if len(want) > 0 && l.Last() != want[len(want)-1].Op || len(want) == 0 && l.Last() != 0 || !sameBlocks(got, want) {
		t.Fatalf("log %v ends at op %d and yields %d blocks, which are not the %d written", l.ID(), l.Last(), len(got), len(want))
	}
}

func readFile(t failer, fsys segment.FS, name string) []byte {
	t.Helper()
	f, err := fsys.Open(name)
	must(t, err)
	size, err := f.Size()
	must(t, err)
	data := make([]byte, size)
	_, err = f.ReadAt(data, 0)
	must(t, errors.Join(err, f.Close()))
	return data
}

func writeFile(t failer, fsys segment.FS, name string, data []byte) {
	t.Helper()
	f, err := fsys.Create(name)
	must(t, err)
	_, err = f.WriteAt(data, 0)
	must(t, errors.Join(err, f.Truncate(int64(len(data))), f.Sync(), f.Close()))
}

func filesEnding(fsys *memfs.FS, suffix string) []string {
	return slices.DeleteFunc(fsys.Files(), func(name string) bool { return !strings.HasSuffix(name, suffix) })
}

// stage writes and syncs a segment.
func stage(t failer, l *segment.Log, first, generation uint64, blocks ...segment.Block) *segment.Staged {
	t.Helper()
	s := l.Stage(first, generation)
	must(t, errors.Join(s.Append(blocks...), s.Sync()))
	return s
}

// scrub makes a whole pass in small steps, and returns the damage it meets.
func scrub(t failer, l *segment.Log) (found []*segment.DamageError) {
	t.Helper()
	for from := uint64(1); from != 0; {
		next, _, err := l.Reader(l.Committed()).Scrub(from, 700)
		if damage, ok := errors.AsType[*segment.DamageError](err); ok {
			found, err = append(found, damage), nil
		}
		must(t, err)
		if next != 0 && next <= from {
			t.Fatalf("a scrub from op %d goes on at op %d", from, next)
		}
		from = next
	}
	return found
}

// heal scrubs and mends until the log is whole. A peer gives two blocks at a time.
func heal(t failer, l *segment.Log, peer []segment.Block) (mends int, err error) {
	t.Helper()
	for found := scrub(t, l); len(found) > 0; found = scrub(t, l) {
		i := slices.IndexFunc(peer, func(b segment.Block) bool { return b.Op >= found[0].Op })
		if mends++; mends > len(peer) || i < 0 {
			t.Fatalf("mending does not cure %v", found[0])
		}
		if err := l.Reader(l.Committed()).Mend(found[0], peer[i:min(i+2, len(peer))]); err != nil {
			return mends, err
		}
	}
	return mends, nil
}
