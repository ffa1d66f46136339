//go:build linux

package chaos

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/viewlog/viewlog/e2e/internal/history"
	"github.com/viewlog/viewlog/e2e/internal/procs"
)

var (
	seedFlag    = flag.Uint64("seed", 0, "the seed of the faults; 0 picks one")
	forFlag     = flag.Duration("for", 0, "begin new storms for this long; there is always one")
	brokersFlag = flag.String("brokers", "3", "the sizes of the clusters, which run side by side")
	spareFlag   = flag.Bool("spare", false, "never end broker 1's process, so that a leak has time to show")
	disksFlag   = flag.Bool("small-disks", false, "give each broker a small file system, and fill it at times; needs user namespaces")
)

func TestMain(m *testing.M) {
	if flag.Parse(); *disksFlag && !mayMount() {
		os.Exit(runAgainWithOwnMounts())
	}
	os.Exit(procs.Main(m))
}

func TestChaos(t *testing.T) {
	seed := *seedFlag
	if seed == 0 {
		seed = rand.Uint64()
	}
	for size := range strings.SplitSeq(*brokersFlag, ",") {
		brokers, err := strconv.Atoi(size)
		if err != nil || brokers < 3 {
			t.Fatalf("-brokers: %q is not a number from 3", size)
		}
		t.Run(fmt.Sprint(brokers, " brokers"), func(t *testing.T) {
			t.Parallel()
			t.Logf("replay the faults with: go test ./e2e/chaos -v -artifacts -timeout 0 -brokers %d -seed %d -for %v -spare=%v -small-disks=%v",
				brokers, seed, *forFlag, *spareFlag, *disksFlag)
			run(newWorld(t, brokers, seed))
		})
	}
}

func run(w *world) {
	w.createTopics()
	idle := w.awaitIdle(nil)
	writers, readers := w.startWriters(), w.startReaders()
	w.awaitProgress()
	for storm := 1; storm == 1 || w.now() < *forFlag; storm++ {
		w.weather(w.planStorm(storm))
		w.calm()
		w.t.Logf("storm %d is over after %v; %v", storm, w.now().Round(time.Second), w.sampleAll())
	}

	writers.stop()
	w.awaitGroupsAtTheEnd()
	readers.stop()
	w.readFinalLogs()
	w.judge()
	w.verifyReplicas()
	w.awaitScratchFilesGone()
	w.awaitIdle(idle)
}

const shownAnomalies = 20

func (w *world) judge() {
	h := w.recorded.History
	w.t.Log(summary(h))
	found := history.Check(h)
	if len(found) == 0 {
		return
	}
	shown := map[history.Kind]int{}
	for _, a := range found {
		if shown[a.Kind]++; shown[a.Kind] <= shownAnomalies {
			w.t.Error(a)
		}
	}
	w.saveHistory()
	w.t.Fatalf("anomalies: %v", shown)
}

func summary(h history.History) string {
	var sends, transactions, offsets [3]int
	read := 0
	for _, s := range h.Sends {
		sends[s.Outcome]++
	}
	for _, t := range h.Transactions {
		transactions[t.Outcome]++
	}
	for _, op := range h.Offsets {
		offsets[op.Outcome]++
	}
	for _, r := range h.Reads {
		read += len(r.Records)
	}
	return fmt.Sprintf("unknown, done and refused: sends %v, transactions %v, offset operations %v; %d records read, %d latest offsets, %d logs",
		sends, transactions, offsets, read, len(h.Ends), len(h.Finals))
}
