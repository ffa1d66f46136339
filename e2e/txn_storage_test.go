package e2e

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/memfs"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/segment"
)

// interleave leaves a committed, an aborted and an open transaction in the log, and returns the open one.
func (w txnWorld) interleave() (open *txnProducer, v txnView) {
	w.t.Helper()
	good, bad, open := w.producer("good", txnTimeout), w.producer("bad", txnTimeout), w.producer("open", txnTimeout)
	good.write(storageTopic, "a1")
	bad.write(storageTopic, "a2", "b2")
	good.write(storageTopic, "c1")
	bad.finish(txnAbort)
	open.write(storageTopic, "d3")
	good.finish(txnCommit)
	v = txnView{5, 7, []string{"a1", "c1"}, []int64{1}, []int64{4}}
	w.requireView("at first", storageTopic, v)
	return open, v
}

func TestTxnStateSurvivesViewChangesAndRestarts(t *testing.T) {
	t.Parallel()
	txnBubble(t, cluster.Options{}, nil, func(_ *testing.T, w txnWorld) {
		open, want := w.interleave()
		old := w.primary()
		w.Crash(old)
		w.requireView("after a view change", storageTopic, want)
		w.Restart(old)
		w.crashAll()
		w.requireView("after a crash of all", storageTopic, want)
		for _, id := range w.IDs() {
			w.Restart(id)
			w.makePrimary(id)
			w.requireView(fmt.Sprint("after a clean restart of broker ", id), storageTopic, want)
		}
		open.write(storageTopic, "e3")
		open.finish(txnAbort)
		w.requireView("at the end", storageTopic, txnView{9, 9, want.values, []int64{1, 5}, []int64{4, 6, 8}})
	})
}

func TestTxnWipedReplicaLeadsFromASnapshot(t *testing.T) {
	t.Parallel()
	txnBubble(t, cluster.Options{}, []string{"segment.bytes", smallSegment}, func(t *testing.T, w txnWorld) {
		// With a segment gone, an empty replica cannot replay the log. The aborted and the open
		// transaction begin in that segment, so it can know of them only from the snapshot.
		bad, open := w.producer("bad", txnTimeout), w.producer("open", txnTimeout)
		bad.write(storageTopic, "a")
		open.write(storageTopic, "b")
		for range 17 {
			bad.write(storageTopic, w.noise(storageChunk))
		}
		bad.finish(txnAbort)
		kafkaCode(t, "DeleteRecords", w.conn().trim(storageTrimRequest(storageTopic, 18)).ErrorCode, protocol.None)
		w.awaitAtMost(4 * storageChunk)

		wiped := kafkaOther(w.primary())
		w.Wipe(wiped)
		w.Restart(wiped)
		w.makePrimary(wiped)
		w.requireView("with the open transaction below the start", storageTopic, txnView{stable: 18, end: 20})
		open.write(storageTopic, "c")
		open.finish(txnCommit)
		kafkaEqual(t, "primary", w.primary(), wiped)
		w.requireView("after its commit", storageTopic, txnView{22, 22, []string{"c"}, []int64{0}, []int64{19, 21}})
	})
}

func TestTxnRetentionCutsThroughTransactions(t *testing.T) {
	t.Parallel()
	txnBubble(t, cluster.Options{}, []string{"retention.ms", "3000"}, func(t *testing.T, w txnWorld) {
		open, _ := w.interleave()
		kafkaEventually(t, "retention passes the open transaction", func() bool { return w.start() == 7 })
		w.alter("retention.ms", "-1")
		open.write(storageTopic, "e3")
		w.crashAll()
		w.requireView("while it is open", storageTopic, txnView{stable: 7, end: 8})
		open.finish(txnAbort)
		w.requireView("after its abort", storageTopic, txnView{9, 9, nil, []int64{5}, []int64{8}})
	})
}

func TestTxnCompactionRemovesAbortedRecordsAndLaterTheirMarkers(t *testing.T) {
	t.Parallel()
	txnBubble(t, cluster.Options{}, eagerCompaction("delete.retention.ms", "15000"), func(t *testing.T, w txnWorld) {
		open, want := w.interleave()
		offsets := func() (found []int64) {
			for rest := w.conn().fetch(kafkaFetchRequest(storageTopic, 0))[0].RecordBatches; len(rest) > 0; {
				var b protocol.Batch
				b, rest, _ = protocol.NextBatch(rest)
				records, err := b.Records()
				storageCheck(t, err)
				for _, r := range records {
					found = append(found, r.Offset)
				}
			}
			return found
		}
		time.Sleep(5 * time.Second)
		w.requireView("an open transaction holds compaction back", storageTopic, want)
		open.write(storageTopic, "c3")
		open.finish(txnCommit)
		began := time.Now()

		// The aborted a2 does not replace a1, and the committed c3 replaces c1.
		kafkaEventually(t, "the aborted records go", func() bool { return slices.Equal(offsets(), []int64{0, 4, 5, 6, 7, 8}) })
		want = txnView{9, 9, []string{"a1", "d3", "c3"}, nil, []int64{4, 6, 8}}
		w.requireView("without the aborted records", storageTopic, want)
		w.crashAll()
		w.requireView("after a crash of all", storageTopic, want)
		kafkaEventually(t, "the abort marker goes", func() bool { return slices.Equal(offsets(), []int64{0, 5, 6, 7, 8}) })
		if took := time.Since(began); took < 15*time.Second {
			t.Errorf("the marker is gone after %v", took)
		}
		want.markers = []int64{6, 8}
		w.Wipe(1)
		w.Restart(1)
		w.makePrimary(1)
		w.requireView("on a replica that never saw the marker", storageTopic, want)
	})
}

func TestTxnEndsOnFullDisks(t *testing.T) {
	t.Parallel()
	disks := map[int32]*memfs.FS{}
	opts := cluster.Options{Disk: func(id int32) segment.FS {
		disks[id] = memfs.New()
		disks[id].SetCapacity(24 << 20)
		return disks[id]
	}}
	txnBubble(t, opts, nil, func(t *testing.T, w txnWorld) {
		good, bad := w.producer("good", txnTimeout), w.producer("bad", txnTimeout)
		good.write(storageTopic, "a")
		bad.write(storageTopic, "b")
		w.GroupCoordinator(txnGroup)
		w.CreateTopic("big", 1, 3)
		// The journal may give space back, so the disks are full only when a pause changes nothing.
		for refusals := 0; refusals < 3; {
			code := protocol.ErrorCode(w.deliver(kafkaProduceRequest("big", 0, kafkaBatch(w.noise(128<<10)))).ErrorCode)
			if refusals++; code == errcode.KafkaStorageError {
				time.Sleep(5 * time.Second)
			} else {
				refusals = 0
			}
		}
		kafkaCode(t, "a write", good.tryWrite(storageTopic, "refused"), errcode.KafkaStorageError)

		kafkaCode(t, "TxnOffsetCommit", good.commitOffset(1, "", -1), protocol.None)
		good.finish(txnCommit)
		w.requireGroupOffset(true, 1, protocol.None)
		w.producer("bad", txnTimeout)
		w.requireView("on full disks", storageTopic, txnView{4, 4, []string{"a"}, []int64{1}, []int64{2, 3}})
		plain := txnAsk[*kmsg.OffsetCommitResponse](w, w.GroupCoordinator(txnGroup), &kmsg.OffsetCommitRequest{
			Version: 8, Group: txnGroup, Generation: -1,
			Topics: []kmsg.OffsetCommitRequestTopic{{Topic: storageTopic, Partitions: []kmsg.OffsetCommitRequestTopicPartition{{Offset: 2}}}},
		})
		kafkaCode(t, "OffsetCommit", plain.Topics[0].Partitions[0].ErrorCode, protocol.None)
		w.requireGroupOffset(true, 2, protocol.None)
		kafkaCode(t, "a write afterwards", good.tryWrite(storageTopic, "refused"), errcode.KafkaStorageError)
	})
}
