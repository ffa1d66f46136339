package pipelines

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/viewlog/viewlog/e2e/internal/gosource"
)

const changelog = "counts"

// A tally is a word's state in one partition. By updates a reader can tell that earlier values are gone.
type tally struct{ count, updates int }

// A store is the state of one input partition, as of offset next.
type store struct {
	tallies map[string]tally
	next    int64
}

// replay builds tallies from one partition's changelog, and reports whether compaction has thinned it.
func replay(records []*kgo.Record) (tallies map[string]tally, compacted bool, err error) {
	tallies = map[string]tally{}
	for _, r := range records {
		var now tally
		if _, err := fmt.Sscan(string(r.Value), &now.count, &now.updates); err != nil {
			return nil, false, err
		}
		compacted = compacted || now.updates > tallies[string(r.Key)].updates+1
		tallies[string(r.Key)] = now
	}
	return tallies, compacted, nil
}

func restore(wk *worker, partition int32) (tallies map[string]tally, compacted bool, err error) {
	r, err := newReader(wk.options, changelog, partition)
	if err != nil {
		return nil, false, err
	}
	defer r.Close()
	if err := r.catchUp(wk.ctx); err != nil {
		return nil, false, err
	}
	return replay(r.records)
}

// countWords keeps its state in memory, and restores it whenever the input does not go on where the state ends.
func countWords(compactedRestores *atomic.Int64) transform {
	stores := map[int32]*store{}
	return func(wk *worker, in []*kgo.Record) (out []*kgo.Record, committed func(), err error) {
		changes := map[int32]*store{}
		for _, line := range in {
			p := line.Partition
			if changes[p] == nil {
				changes[p] = &store{tallies: map[string]tally{}}
				if s := stores[p]; s == nil || s.next != line.Offset {
					tallies, compacted, err := restore(wk, p)
					if err != nil {
						return nil, nil, err
					}
					if stores[p] = (&store{tallies, line.Offset}); compacted {
						compactedRestores.Add(1)
					}
				}
			}
			changes[p].next = line.Offset + 1
			for word := range strings.FieldsFuncSeq(string(line.Value), func(r rune) bool { return (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') }) {
				before := stores[p].tallies[word]
				changes[p].tallies[word] = tally{max(before.count, changes[p].tallies[word].count) + 1, before.updates + 1}
			}
		}
		for p, change := range changes {
			for word, now := range change.tallies {
				out = append(out, &kgo.Record{Topic: changelog, Partition: p, Key: []byte(word), Value: fmt.Append(nil, now.count, now.updates)})
			}
		}
		return out, func() {
			for p, change := range changes {
				maps.Copy(stores[p].tallies, change.tallies)
				stores[p].next = change.next
			}
		}, nil
	}
}

func TestWordCountOfOpticksIsExact(t *testing.T) {
	t.Parallel()
	book, err := os.ReadFile(filepath.Join(gosource.Root(t), "testdata", "Isaac.Newton-Opticks.txt"))
	if err != nil {
		t.Fatal(err)
	}
	want := map[string]int{}
	for _, word := range regexp.MustCompile(`[A-Za-z]+`).FindAll(book, -1) {
		want[string(word)]++
	}

	inEach(t, func(w *world) {
		w.CreateTopic(inputTopic, partitions, 3)
		w.CreateTopic(changelog, partitions, 3, "cleanup.policy=compact", "max.compaction.lag.ms=300")
		var lines []*kgo.Record
		for line := range strings.Lines(string(book)) {
			lines = append(lines, &kgo.Record{Topic: inputTopic, Partition: w.random.Int32N(partitions), Value: []byte(line)})
		}
		counts := func() (total map[string]int, compacted bool, r *reader) {
			total, r = map[string]int{}, w.read(changelog)
			defer r.Close()
			for p := range int32(partitions) {
				tallies, thinned, err := replay(slices.DeleteFunc(slices.Clone(r.records), func(r *kgo.Record) bool { return r.Partition != p }))
				w.must(err)
				compacted = compacted || thinned
				for word, now := range tallies {
					total[word] += now.count
				}
			}
			return total, compacted, r
		}

		var compactedRestores atomic.Int64
		f := w.startFleet(150, func() transform { return countWords(&compactedRestores) })
		parts := slices.Collect(slices.Chunk(lines, len(lines)/rounds()+1))
		for i, part := range parts {
			if i == len(parts)-1 {
				w.await("the changelog is compacted", func() bool { _, compacted, _ := counts(); return compacted })
				f.killAll()
			}
			f.round(part, func() {})
		}

		got, _, r := counts()
		for word, n := range want {
			if got[word] != n {
				w.t.Fatalf("%q is counted %d times, and occurs %d times", word, got[word], n)
			}
		}
		if len(got) != len(want) || compactedRestores.Load() == 0 {
			w.t.Fatalf("%d words, want %d; %d restores from a compacted changelog, want some", len(got), len(want), compactedRestores.Load())
		}
		w.t.Logf("%d words, %d restores from a compacted changelog", len(got), compactedRestores.Load())
		f.requireFaults(r)
	}, older, kip890, kip848)
}
