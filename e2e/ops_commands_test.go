//go:build unix

package e2e

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/viewlog/viewlog/e2e/cluster"
)

func (l logctl) partitions(filter string) []opsPartition {
	l.t.Helper()
	return logctlJSON[[]opsPartition](l.t, l.ok("partition list --format json "+filter))
}

// awaitSaying runs a command until its output has a phrase, whatever its exit code.
func (l logctl) awaitSaying(line, phrase string) (output string) {
	l.t.Helper()
	l.await(fmt.Sprintf("%q says %q", line, phrase), func() bool {
		r := l.start(nil, line)
		<-r.code
		output = r.stdout.String() + r.stderr.String()
		return strings.Contains(output, phrase)
	})
	return output
}

// opsBigTopic puts three partitions of one replica, each with the text that it returns, on broker 1 of four.
func opsBigTopic(t *testing.T) (logctl, string) {
	l := logctlStart(t, 4)
	l.ok("topic create big -p 3 -r 1")
	l.ok("partition move big --to 1 --execute")
	var lines strings.Builder
	rng := rand.New(rand.NewPCG(1, 1))
	for range 60_000 {
		fmt.Fprintf(&lines, "%x%x\n", rng.Uint64(), rng.Uint64())
	}
	for p := range 3 {
		l.feed(lines.String(), fmt.Sprint("produce big -p ", p))
	}
	return l, lines.String()
}

func TestOpsMovesAreBoundedLimitedCancelledAndResumed(t *testing.T) {
	t.Parallel()
	l, text := opsBigTopic(t)
	requireWords(t, l.start(nil, "partition move --off 1 --onto 2").exits(0, "add --execute"), "big 0 1 2", "3 partitions to move", "MiB to copy")
	kafkaEqual(t, "moves after a preview", len(l.partitions("--moving")), 0)
	l.fails("partition move big --to 9", "broker 9 is not in the cluster")

	slow := l.start(nil, "partition move --off 1 --onto 2 --rate 1KiB --max-moves 2 --execute")
	l.await("two partitions move", func() bool { return len(l.partitions("--moving")) == 2 })
	slow.interrupt()
	slow.exits(1, "0 of 3 moves done")
	moving := l.partitions("--moving")
	if len(moving) != 2 || !slices.Equal(moving[0].Adding, []int32{2}) || len(l.partitions("--under-replicated")) > 0 {
		t.Fatalf("after the interrupt these move: %+v", moving)
	}

	l.prints("partition move big -p 0 --cancel", "cancelled 1 move: big:0\n")
	l.ok("partition move --rate 0 --execute")
	for i, p := range l.partitions("big") {
		kafkaEqual(t, "the replicas", p.Replicas, [][]int32{{1}, {2}, {1}}[i])
	}
	l.ok("partition move --off 1 --execute")
	kafkaEqual(t, "the partitions on broker 1", len(l.partitions("big --on 1")), 0)
	l.prints("consume big -p 0 -o :end", text)
}

func TestOpsDecommissionGivesUpOnADeadTargetAndCanBeCancelledOrFinished(t *testing.T) {
	t.Parallel()
	l, text := opsBigTopic(t)
	slow := l.start(nil, "broker decommission 1 --execute --rate 1KiB --timeout 2s")
	l.await("the partitions move", func() bool { return len(l.partitions("--moving")) == 3 })
	target := l.partitions("--moving")[0].Adding[0]
	l.Crash(target)
	slow.exits(1, fmt.Sprintf("cannot move while broker %d is down", target))
	l.fails("partition move big --onto 1", "being decommissioned")

	l.start(nil, "broker undrain 1").exits(0, "decommission is cancelled")
	l.ok("partition move --cancel")
	l.await("the moves are undone", func() bool { return len(l.partitions("--moving")) == 0 })
	kafkaEqual(t, "the partitions on broker 1", len(l.partitions("big --on 1")), 3)

	l.Restart(target)
	l.ok("cluster health --exit-when-healthy")
	requireWords(t, l.ok("broker decommission 1 --execute --rate 0"), "3 partitions moved", "decommissioned broker 1")
	l.ok("cluster health --exit-when-healthy")
	l.fails("broker decommission 1", "not in the cluster")
	l.prints("consume big -p 2 -o :end", text)
}

func TestOpsReplicaCountChangesAcrossRacks(t *testing.T) {
	t.Parallel()
	l := logctl{cluster.Start(t, cluster.Options{Brokers: 4, Racks: []string{"a", "a", "b", "c"}}), t}
	l.ok("topic create t -p 2 -r 1")
	l.feed("a\nb\n", "produce t -p 0")
	l.fails("topic alter t -r 5 -p 9", "needs 5 brokers")
	l.ok("topic alter t -r 3 -p 4 -c min.insync.replicas=3")
	grown := l.partitions("t")
	kafkaEqual(t, "the partitions", len(grown), 4)
	for _, p := range grown {
		if len(p.InSync) != 3 || !slices.Contains(p.Replicas, 3) || !slices.Contains(p.Replicas, 4) {
			t.Errorf("not in sync in three racks: %+v", p)
		}
	}
	requireWords(t, l.fails("broker can-stop 3", "cannot stop"), "t/0: 2 replicas would be in sync, and min.insync.replicas is 3")
	l.fails("topic alter t -r 2", "lower it too")
	l.start(nil, "topic alter t -r 2 --unset min.insync.replicas").exits(0, "tolerate no failure")
	requireWords(t, l.fails("cluster doctor", "found"), "logctl topic alter t -r 3")
	l.ok("topic alter t -r 1")
	holder := l.partitions("t")[0].Replicas
	kafkaEqual(t, "the replicas", len(holder), 1)
	requireWords(t, l.fails(fmt.Sprint("broker can-stop ", holder[0]), "cannot stop"), "t/0: 0 of its 1 voter")
	l.prints("consume t -o :end", "a\nb\n")

	l.Crash(holder[0])
	l.awaitSaying("cluster doctor", "has chosen a primary for t/0")
	l.fails(fmt.Sprint("broker decommission --execute ", holder[0]), "without a primary cannot move")
	requireWords(t, l.fails("partition recover t -p 0 --execute", "not recovered"), "no live broker has a replica")
}

func TestOpsDrainedBrokerLeadsNothingUntilUndrained(t *testing.T) {
	t.Parallel()
	l := logctlStart(t, 3)
	l.CreateTopic("t", 6, 3)
	l.prints("__complete broker drain 2", "2\n:4\n")
	l.prints("__complete partition move t", "t\n:4\n")
	l.fails("broker drain 7", "not in the cluster")
	second := func() opsBroker { return logctlJSON[[]opsBroker](t, l.ok("broker list --format json"))[1] }

	l.prints("broker drain 2", "broker 2 is drained\n")
	kafkaEqual(t, "broker 2", second(), opsBroker{2, true, "drained", true, 6, 0})
	requireWords(t, l.fails("cluster doctor", "found"), "logctl broker undrain 2")
	l.prints("broker undrain 2", "broker 2 is active\n")
	l.await("its primaries are back", func() bool { return second().Primaries == 2 })
}

func TestOpsDoctorFindsStuckTransactionsAndBrokenLinks(t *testing.T) {
	t.Parallel()
	l := logctlStart(t, 3)
	l.CreateTopic("t", 1, 3)
	w := l.writer("slow", "t").begin("a")
	requireWords(t, l.fails("cluster doctor --stuck-after 0s", "found"), `transactional id "slow"`, "logctl txn abort --topic t -p 0 --offset 0")
	if said := l.awaitSaying("cluster doctor --format json", "["); strings.Contains(said, "stuck") {
		t.Errorf("of a young transaction it says %s", said)
	}
	w.end(kgo.TryAbort)

	l.Cut(2, 3)
	l.awaitSaying("cluster doctor", "broker 3 has no link to broker 2")
}
