//go:build unix

package e2e

import (
	"maps"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"
)

// backUp copies a broker's directory, and returns the function that puts the copy in its place.
func (o ops) backUp(id int32) (restore func()) {
	backup := o.t.TempDir()
	storageCheck(o.t, os.CopyFS(backup, os.DirFS(o.Dir(id))))
	return func() {
		storageCheck(o.t, os.RemoveAll(o.Dir(id)))
		storageCheck(o.t, os.CopyFS(o.Dir(id), os.DirFS(backup)))
	}
}

// soFar returns a ledger of what has been acknowledged until now.
func (l *ledger) soFar() *ledger {
	l.mu.Lock()
	defer l.mu.Unlock()
	return &ledger{lines: l.lines, acknowledged: maps.Clone(l.acknowledged)}
}

// restore stops the brokers and puts their copies back. The producer is restarted as the manual
// says, and writes on from that moment, numbering its records beyond those of the old one.
func (o ops) restore(old *ledger, finishOld func(), restores []func()) (finish func()) {
	finishOld()
	o.Kill(o.IDs()...)
	_, finish = o.beginLoad(old.count(o.t))
	for _, restore := range restores {
		restore()
	}
	return finish
}

func TestOpsColdBackupIsRestoredWithoutAFlag(t *testing.T) {
	t.Parallel()
	o := opsStart(t, 3)
	o.ok("topic create %s -p 3", sourceTopic)
	l, finish := o.load()
	o.feed("a\nb\n", "produce notes")
	kafkaEqual(t, "the group's first record", o.ok("consume notes -g readers -n 1"), "a\n")
	for _, id := range o.IDs() {
		o.Terminate(id)
	}
	promised := l.soFar()
	var restores []func()
	for _, id := range o.IDs() {
		restores = append(restores, o.backUp(id))
	}
	o.Restart(o.IDs()...)
	o.AwaitHealthy()
	o.ok("topic delete notes")
	o.feed("later\n", "produce notes")

	finish = o.restore(l, finish, restores)
	o.Restart(o.IDs()...)
	o.AwaitHealthy()

	o.feed("c\n", "produce notes")
	kafkaEqual(t, "what the group reads", o.ok("consume notes -g readers -o :end"), "b\nc\n")
	finish()
	promised.verifyExactlyOnce(t, o.Cluster)
}

func TestOpsSnapshotsOfRunningBrokersAreRestoredByForce(t *testing.T) {
	t.Parallel()
	o := opsStart(t, 3)
	o.ok("topic create %s -p 3", sourceTopic)
	l, finish := o.load()
	o.feed("a\nb\n", "produce notes")
	kafkaEqual(t, "the group's first record", o.ok("consume notes -g readers -n 1"), "a\n")
	var restores []func()
	// A majority has each of these, and so the copies have, which are all taken later.
	promised := l.soFar()
	for _, id := range o.IDs() {
		// A frozen process leaves its directory as a disk snapshot would find it.
		o.Signal(id, syscall.SIGSTOP)
		l.awaitMore(t, 200)
		restores = append(restores, o.backUp(id))
		o.Signal(id, syscall.SIGCONT)
		o.AwaitHealthy()
		l.awaitMore(t, 200)
	}

	finish = o.restore(l, finish, restores)
	// The preview tells whether every copy has a say.
	o.RestartWith([]string{"--restored"}, 1)
	o.awaitStranded(1, 2)
	o.RestartWith([]string{"--restored"}, 2, 3)
	o.awaitStranded(1, 0)
	o.ok("partition recover __cluster_metadata --execute")
	o.awaitStranded(3+1+3, 0)
	o.ok("partition recover --execute")
	o.AwaitHealthy()

	finish()
	promised.verifyExactlyOnce(t, o.Cluster)
	o.feed("c\n", "produce notes")
	kafkaEqual(t, "what the group reads", o.ok("consume notes -g readers -o :end"), "b\nc\n")
	o.ok("topic create afterwards")
	o.ok("partition verify")
}

func TestOpsForcedRecoveryHoldsWhenTheOldMajorityReturns(t *testing.T) {
	t.Parallel()
	o := opsStart(t, 3)
	began := time.Now().UnixMilli()
	o.feed("a\nb\n", "produce notes")
	awaitCondition(t, "every replica has the records", opsPoll, func() bool {
		return strings.Count(o.ok("topic describe notes --format json"), `"lag":0`) == 3
	})
	requireWords(t, o.ok("partition recover --execute"), "no partition is stranded")
	o.Terminate(3)
	o.feed("lost\n", "produce notes")
	o.Kill(1, 2)
	o.Restart(3)

	preview := o.awaitStranded(2, 2).Partitions
	if p := preview[1]; preview[0].Topic != "__cluster_metadata" || p.Broker != 3 || p.End != 2 || p.LastAppend < began || len(p.Missing) != 2 {
		t.Fatalf("the preview is %+v", preview)
	}
	if code, _, said := o.try("", "partition recover notes --execute"); code != 1 || !strings.Contains(said, "comes first") {
		t.Fatalf("before the metadata, recovering a topic exits with %d: %s", code, said)
	}
	if _, _, said := o.try("", "partition recover"); !strings.Contains(said, "discarded") {
		t.Fatalf("the preview says %q", said)
	}
	o.ok("partition recover --execute")
	o.feed("c\n", "produce notes")

	o.Restart(1, 2)
	o.AwaitHealthy()
	o.Kill(3)
	o.feed("d\n", "produce notes")
	kafkaEqual(t, "the records on the old majority", o.ok("consume notes -o :end"), "a\nb\nc\nd\n")
}
