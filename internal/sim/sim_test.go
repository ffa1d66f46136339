package sim

import (
	"flag"
	"fmt"
	"maps"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

var (
	oneSeed  = flag.Int64("seed", -1, "replay this seed alone, and print its story")
	fromSeed = flag.Uint64("from", 1, "the first seed to run")
	seeds    = flag.Uint64("seeds", 60, "how many seeds to run")
	runTime  = flag.Duration("for", 0, "run seeds for this long instead (add -timeout 0)")
)

// repeatedSeeds are run twice, to compare their traces. TestSeeds leaves its runs of them in firstRuns.
const repeatedSeeds = 30

var firstRuns [repeatedSeeds + 1]atomic.Pointer[Result]

func TestMain(m *testing.M) {
	// Runs are short-lived and small, so a lazy collector is much faster.
	debug.SetGCPercent(1000)
	debug.SetMemoryLimit(2 << 30)
	os.Exit(m.Run())
}

func replayCommand(seed uint64) string {
	return fmt.Sprintf("go test ./internal/sim -run 'TestSeeds$' -seed %d", seed)
}

// campaign runs seeds in order on every core, until the first failure.
type campaign struct {
	mu        sync.Mutex
	next, end uint64
	deadline  time.Time

	clean     int
	simulated time.Duration
	counts    Counts
	failed    uint64
	err       error
}

func (c *campaign) take() (uint64, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.next++
	if !c.deadline.IsZero() {
		return c.next - 1, c.err == nil && time.Now().Before(c.deadline)
	}
	return c.next - 1, c.err == nil && c.next <= c.end
}

func (c *campaign) work() {
	for seed, ok := c.take(); ok; seed, ok = c.take() {
		result, err := Run(seed, nil)
		if seed <= repeatedSeeds {
			firstRuns[seed].Store(&result)
		}
		c.mu.Lock()
		if err == nil {
			c.clean++
			c.simulated += result.Simulated
			for name, n := range result.Counts {
				c.counts[name] += n
			}
		} else if c.err == nil || seed < c.failed {
			c.failed, c.err = seed, err
		}
		c.mu.Unlock()
	}
}

func TestSeeds(t *testing.T) {
	if *oneSeed >= 0 {
		if _, err := Run(uint64(*oneSeed), os.Stdout); err != nil {
			t.Fatal(err)
		}
		return
	}
	c := &campaign{next: *fromSeed, end: *fromSeed + *seeds, counts: Counts{}}
	if *runTime > 0 {
		c.deadline = time.Now().Add(*runTime)
	}
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(c.work)
	}
	workers.Wait()
	if c.err != nil {
		t.Fatalf("seed %d failed %v\nreplay: %s", c.failed, c.err, replayCommand(c.failed))
	}

	t.Logf("%d seeds ran clean, for %.1f simulated hours", c.clean, c.simulated.Hours())
	for _, name := range slices.Sorted(maps.Keys(c.counts)) {
		t.Logf("%12d %s", c.counts[name], name)
	}
	if c.clean < 400 {
		return
	}
	// A simulator that has stopped reaching something passes for the wrong reason.
	reached := []string{"view changes", "changes of members", "moves", "changes of duty", "topics deleted", "confirmed reads", "records fetched",
		"compactions", "snapshots installed", "trims by retention", "blocks repaired",
		"compactions of coordinators' logs", "snapshots of coordinators' logs", "late requests", "requests to rival coordinators",
		"classic generations", "KIP-848 assignments", "groups upgraded with members", "groups downgraded with members",
		"members expelled", "static members fenced", "offsets acknowledged", "offsets refused", "offsets fetched",
		"transactions committed", "transactions aborted", "transactions timed out", "transactions ended by zombies",
		"transactions ended by EndTxn v4", "transactions ended by EndTxn v5", "producers fenced", "requests on superseded connections",
		"markers that end nothing", "aborted batches filtered", "offsets written in transactions", "unstable offsets withheld"}
	for _, f := range faults {
		reached = append(reached, "fault: "+f.name)
	}
	for _, name := range reached {
		if c.counts[name] == 0 {
			t.Errorf("%d seeds had no %s", c.clean, name)
		}
	}
}

func TestSameSeedGivesSameTrace(t *testing.T) {
	seen := map[uint64]uint64{}
	for seed := uint64(1); seed <= repeatedSeeds; seed++ {
		first := firstRuns[seed].Load()
		if first == nil {
			result, _ := Run(seed, nil) // TestSeeds reports failures
			first = &result
		}
		second, _ := Run(seed, nil)
		if first.Trace != second.Trace || first.Simulated != second.Simulated {
			t.Errorf("seed %d gave trace %x, then %x\nreplay: %s", seed, first.Trace, second.Trace, replayCommand(seed))
		}
		if other, ok := seen[first.Trace]; ok {
			t.Errorf("seeds %d and %d gave the same trace", other, seed)
		}
		seen[first.Trace] = seed
	}
}
