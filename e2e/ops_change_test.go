//go:build unix

package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/viewlog/viewlog/e2e/internal/ports"
)

func TestOpsClusterGrowsBalancesAndLosesItsFounders(t *testing.T) {
	t.Parallel()
	o := opsStart(t, 3)
	o.ok("topic create %s -p 7", sourceTopic)
	o.ok("topic create paid -p 1")
	l, finish := o.load()
	// Each step of the change happens inside a transaction, which a group then reads.
	payer := logctlWriter{t, eagerClient(t, o.Addrs(), kgo.TransactionalID("payer"), kgo.TransactionTimeout(5*time.Minute),
		kgo.DefaultProduceTopic("paid"), kgo.RecordPartitioner(kgo.ManualPartitioner()), kgo.AlwaysRetryEOF(), opsRedial())}
	during := func(step string, change func()) {
		t.Helper()
		began := time.Now()
		payer.begin(step)
		change()
		o.AwaitHealthy()
		payer.end(kgo.TryCommit)
		if got := o.ok("consume paid -g billing --read-committed -n 1"); got != step+"\n" {
			t.Fatalf("after %s the group reads %q", step, got)
		}
		l.awaitMore(t, 200)
		t.Logf("%s is done after %v", step, time.Since(began))
	}

	during("growth", func() {
		o.join(1)
		o.join(2)
		o.awaitVoters(1, 2, 3, 4, 5)
	})
	during("balance", func() {
		requireWords(t, o.ok("cluster balance"), "to move")
		kafkaEqual(t, "broker 5's partitions after a preview", len(o.partitions(sourceTopic+" --on 5")), 0)
		o.ok("cluster balance --execute --max-moves 3")
	})
	// 42 replicas and 14 primaries, with those of groups and transactions.
	awaitCondition(t, "primaries are even", opsPoll, func() bool {
		return !slices.ContainsFunc(o.brokers(), func(b opsBroker) bool {
			if b.Replicas != 8 && b.Replicas != 9 {
				t.Fatalf("after the balance: %+v", b)
			}
			return b.Primaries != 2 && b.Primaries != 3
		})
	})
	requireWords(t, o.ok("cluster balance"), "nothing to move")

	retire := func(id int32) {
		o.ok("broker decommission %d --execute", id)
		kafkaEqual(t, "the exit code of a decommissioned broker", o.Wait(id), 0)
	}
	during("the first decommission", func() { retire(1) })
	during("a dead broker's decommission", func() {
		o.Kill(2)
		awaitCondition(t, "the cluster misses broker 2", opsPoll, func() bool { return !o.brokers()[0].Up })
		o.ok("broker decommission 2 --execute")
	})
	if code, _, said := o.try("", "broker decommission 3 --execute"); code != 1 || !strings.Contains(said, "needs 3 brokers") || o.brokers()[0].Duty != "active" {
		t.Fatalf("with too few brokers left, decommission exits with %d: %s", code, said)
	}
	during("the last decommission", func() {
		o.join(4)
		retire(3)
	})
	o.awaitVoters(4, 5, 6)

	during("a restart", func() {
		o.Kill(4, 5, 6)
		o.Restart(4, 5, 6)
		o.AwaitHealthy()
		o.join(6)
	})
	o.Restart(2)
	kafkaEqual(t, "the exit code of the dead broker, started again", o.Wait(2), 0)
	var ids []int32
	for _, b := range o.brokers() {
		ids = append(ids, b.ID)
	}
	kafkaEqual(t, "the brokers", ids, []int32{4, 5, 6, 7})
	o.AwaitHealthy()
	finish()
}

func TestOpsRollingRestartFailsNoProduceAndPrimariesReturn(t *testing.T) {
	t.Parallel()
	o := opsStart(t, 3, "--return-primaries-after", "300ms")
	o.ok("topic create %s -p 6", sourceTopic)
	l, finish := o.load()
	for _, id := range o.IDs() {
		o.ok("broker can-stop %d --max-wait 1m", id)
		o.Terminate(id)
		if code, _, said := o.try("", fmt.Sprint("broker can-stop ", id%3+1)); code != 1 || !strings.Contains(said, "7 partitions would take no writes") {
			t.Fatalf("with broker %d down, can-stop exits with %d: %s", id, code, said)
		}
		l.awaitMore(t, 200)
		o.Restart(id)
		o.AwaitHealthy()
	}
	awaitCondition(t, "every partition is led by its first replica", opsPoll, func() bool {
		return !slices.ContainsFunc(o.partitions(sourceTopic), func(p opsPartition) bool { return p.Primary == nil || *p.Primary != p.Replicas[0] })
	})
	finish()
}

func TestOpsPartitionsOutliveTheMetadataMajority(t *testing.T) {
	t.Parallel()
	o := opsStart(t, 5)
	o.join(1)
	o.ok("topic create %s -p 2", sourceTopic)
	o.ok("partition move %s --to 6,4,5 --execute", sourceTopic)
	o.awaitVoters(1, 2, 3, 4, 5)
	o.AwaitHealthy()
	l, finish := o.load()

	o.Kill(1, 2, 3)
	l.awaitMore(t, 200)
	awaitCondition(t, "only the metadata is offline", opsPoll, func() bool {
		offline := o.partitions("--offline")
		return len(offline) == 1 && offline[0].Topic == "__cluster_metadata"
	})
	if code, _, said := o.try("", "cluster balance --execute"); code != 1 || !strings.Contains(said, "metadata cannot change") {
		t.Fatalf("without the metadata, balance exits with %d: %s", code, said)
	}
	primary := *o.partitions(sourceTopic)[0].Primary
	o.Kill(primary)
	awaitCondition(t, "another broker leads", opsPoll, func() bool {
		now := o.partitions(sourceTopic)[0].Primary
		return now != nil && *now != primary
	})
	finish()

	o.Restart(1, 2, 3, primary)
	o.AwaitHealthy()
	l.verifyExactlyOnce(t, o.Cluster)
}

func TestOpsDoctorFindsAWrongAdvertisedAddress(t *testing.T) {
	t.Parallel()
	o := opsStart(t, 1)
	unserved := ports.Reserve(t)
	o.join(1, "--advertise", unserved)
	o.join(1, "--advertise", o.Addr(1))
	code, found, _ := o.try("", "cluster doctor")
	kafkaEqual(t, "the exit code", code, 1)
	requireWords(t, found, "broker 2 is up, but the address that it advertises to clients does not work from here ("+unserved,
		"broker 3 advertises "+o.Addr(1)+", which from here leads to broker 1", "restart broker 2 with --advertise")
}
