package e2e

import (
	"testing"
	"testing/synctest"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

func TestTxnDelayedEndTxnDoesNotEndTheNextTransaction(t *testing.T) {
	t.Parallel()
	txnBubble(t, cluster.Options{}, nil, func(t *testing.T, w txnWorld) {
		p := w.producer("p", txnTimeout)
		p.write(storageTopic, "first")
		delayed, old := p.endRequest(txnCommit), kafkaDial(t, w.Cluster, p.coordinator())
		p.decide(txnCommit)
		p.write(storageTopic, "second")
		if w.kip890 {
			kafkaCode(t, "the delayed EndTxn", kafkaAsk[*kmsg.EndTxnResponse](old, delayed).ErrorCode, errcode.ProducerFenced)
		} else {
			old.send(delayed)
			old.requireClosed("an EndTxn on a superseded connection")
		}
		kafkaEqual(t, "state", p.describe().State, "Ongoing")
		p.finish(txnAbort)
		w.requireView("at the end", storageTopic, txnView{4, 4, []string{"first"}, []int64{2}, []int64{1, 3}})
	})
}

func TestTxnDelayedProduceDoesNotLandBehindItsMarker(t *testing.T) {
	t.Parallel()
	txnBubble(t, cluster.Options{}, nil, func(t *testing.T, w txnWorld) {
		p := w.producer("p", txnTimeout)
		p.write(storageTopic, "aborted")
		delayed := p.produceRequest(storageTopic, "late")
		p.finish(txnAbort)
		got := w.deliver(delayed)
		kafkaCode(t, "between transactions", got.ErrorCode, txnPick(w, errcode.InvalidTxnState, errcode.InvalidProducerEpoch))
		kafkaEqual(t, "base offset", got.BaseOffset, -1)
		w.requireView("between transactions", storageTopic, txnView{2, 2, nil, []int64{0}, []int64{1}})

		// An older client's write joins its next transaction, as docs/transactions.md warns.
		kafkaCode(t, "AddPartitionsToTxn", p.add(storageTopic), protocol.None)
		kafkaCode(t, "in the next transaction", w.deliver(delayed).ErrorCode, txnPick(w, protocol.None, errcode.InvalidProducerEpoch))
		p.finish(txnCommit)
		kafkaEqual(t, "values", w.view(storageTopic).values, txnPick(w, []string{"late"}, nil))
	})
}

func TestTxnProduceThatAwaitsVerificationIsRefusedAfterTheAbort(t *testing.T) {
	t.Parallel()
	txnBubble(t, cluster.Options{}, nil, func(t *testing.T, w txnWorld) {
		p := w.producer("p", txnTimeout)
		home := p.coordinator()
		w.pin("far", kafkaOther(home))
		kafkaCode(t, "AddPartitionsToTxn", p.add("far"), protocol.None)
		// The coordinator's yes is lost on its way.
		w.Cut(home, kafkaOther(home))
		k, req := kafkaDial(t, w.Cluster, kafkaOther(home)), p.produceRequest("far", "late")
		k.send(req)
		synctest.Wait()
		p.decide(txnAbort)
		w.Heal()
		got := kafkaReply[*kmsg.ProduceResponse](k, req).Topics[0].Partitions[0]
		kafkaCode(t, "produce", got.ErrorCode, txnPick(w, errcode.InvalidTxnState, errcode.InvalidProducerEpoch))
		p.awaitState("CompleteAbort")
		v := w.view("far")
		kafkaEqual(t, "stable and end offsets, in markers", []int64{v.stable, v.end}, []int64{int64(len(v.markers)), int64(len(v.markers))})
	})
}

func TestTxnNextCoordinatorWritesTheMarkers(t *testing.T) {
	t.Parallel()
	txnBubble(t, cluster.Options{}, nil, func(t *testing.T, w txnWorld) {
		p := w.producer("p", txnTimeout)
		home := p.coordinator()
		w.pin("far", kafkaOther(home))
		p.write(storageTopic, "near")
		p.write("far", "far")
		w.Cut(home, kafkaOther(home))
		retry := *p
		p.decide(txnCommit)
		kafkaEqual(t, "state", p.describe().State, "PrepareCommit")
		w.requireView("before the marker", "far", txnView{end: 1})

		w.Crash(home)
		retry.finish(txnCommit)
		w.requireView("after the marker", "far", txnView{2, 2, []string{"far"}, nil, []int64{1}})
		kafkaEqual(t, "values", w.view(storageTopic).values, []string{"near"})
		kafkaCode(t, "an abort of what is committed", p.tryEnd(txnAbort), txnPick(w, errcode.InvalidTxnState, protocol.None))
		kafkaEqual(t, "values", w.view("far").values, []string{"far"})
	})
}

func TestTxnDecisionThatNeverCommitsHasNoEffect(t *testing.T) {
	t.Parallel()
	txnBubble(t, cluster.Options{}, nil, func(t *testing.T, w txnWorld) {
		p := w.producer("p", txnTimeout)
		home := p.coordinator()
		// The cut-off coordinator could write this partition's marker all by itself.
		w.pin("near", home)
		p.write("near", "value")
		w.Isolate(home)
		kafkaCode(t, "EndTxn", txnAsk[*kmsg.EndTxnResponse](w, home, p.endRequest(txnCommit)).ErrorCode, protocol.NotCoordinator)
		w.requireView("after the lost commit", "near", txnView{end: 1})
		kafkaEqual(t, "state", p.describe().State, "Ongoing")
		p.decide(txnAbort)
		w.Heal()
		p.awaitState("CompleteAbort")
		w.requireView("after the abort", "near", txnView{2, 2, nil, []int64{0}, []int64{1}})
	})
}

func TestTxnZombieConsumerCannotCommitOffsets(t *testing.T) {
	t.Parallel()
	txnBubble(t, cluster.Options{}, nil, func(t *testing.T, w txnWorld) {
		k := kafkaDial(t, w.Cluster, w.GroupCoordinator(txnGroup))
		join := func(member string) *kmsg.JoinGroupResponse {
			joined := kafkaAsk[*kmsg.JoinGroupResponse](k, &kmsg.JoinGroupRequest{
				Version: 3, Group: txnGroup, MemberID: member, SessionTimeoutMillis: 60_000, RebalanceTimeoutMillis: 60_000,
				ProtocolType: "test", Protocols: []kmsg.JoinGroupRequestProtocol{{Name: "test"}},
			})
			synced := kafkaAsk[*kmsg.SyncGroupResponse](k, &kmsg.SyncGroupRequest{Version: 3, Group: txnGroup, MemberID: joined.MemberID, Generation: joined.Generation})
			kafkaCode(t, "SyncGroup", synced.ErrorCode, protocol.None)
			return joined
		}
		old := join("")
		now := join(old.MemberID)
		p := w.producer("p", txnTimeout)
		kafkaCode(t, "an old generation", p.commitOffset(1, old.MemberID, old.Generation), errcode.IllegalGeneration)
		kafkaCode(t, "a stranger", p.commitOffset(2, "stranger", now.Generation), errcode.UnknownMemberID)
		w.requireGroupOffset(true, -1, protocol.None)

		kafkaCode(t, "the member", p.commitOffset(3, now.MemberID, now.Generation), protocol.None)
		w.requireGroupOffset(true, -1, errcode.UnstableOffsetCommit)
		w.crashAll()
		w.requireGroupOffset(true, -1, errcode.UnstableOffsetCommit)
		w.requireGroupOffset(false, -1, protocol.None)
		p.finish(txnCommit)
		w.requireGroupOffset(true, 3, protocol.None)

		kafkaCode(t, "the member", p.commitOffset(4, now.MemberID, now.Generation), protocol.None)
		w.requireGroupOffset(false, 3, protocol.None)
		p.finish(txnAbort)
		w.requireGroupOffset(true, 3, protocol.None)
	})
}

func TestTxnProducerOutlivesItsRecords(t *testing.T) {
	t.Parallel()
	txnBubble(t, cluster.Options{}, []string{"retention.ms", "2000"}, func(t *testing.T, w txnWorld) {
		p := w.producer("p", txnTimeout)
		first := p.produceRequest(storageTopic, "a", "b")
		p.write(storageTopic, "a", "b")
		kafkaEventually(t, "retention takes the records", func() bool { return w.start() == 2 })
		w.alter("retention.ms", "-1")
		w.crashAll()
		repeat := w.deliver(first)
		kafkaCode(t, "a repeat", repeat.ErrorCode, protocol.None)
		kafkaEqual(t, "a repeat's offset", repeat.BaseOffset, 0)
		p.write(storageTopic, "c")
		p.finish(txnCommit)

		unknown := w.producer("unknown", txnTimeout)
		unknown.sequence[storageTopic] = txnPick[int32](w, 40, 0)
		unknown.write(storageTopic, "d")
		unknown.finish(txnCommit)
		w.requireView("at the end", storageTopic, txnView{6, 6, []string{"c", "d"}, nil, []int64{3, 5}})
	})
}

func TestTxnNewProducerFencesTheOld(t *testing.T) {
	t.Parallel()
	txnBubble(t, cluster.Options{}, nil, func(t *testing.T, w txnWorld) {
		old := w.producer("p", txnTimeout)
		old.write(storageTopic, "old")
		p := w.producer("p", txnTimeout)
		p.write(storageTopic, "new")
		kafkaCode(t, "produce", w.deliver(old.produceRequest(storageTopic, "zombie")).ErrorCode, errcode.InvalidProducerEpoch)
		kafkaCode(t, "AddPartitionsToTxn", old.add(storageTopic), errcode.ProducerFenced)
		kafkaCode(t, "EndTxn", old.tryEnd(txnAbort), errcode.ProducerFenced)
		kafkaCode(t, "InitProducerId", old.init(), errcode.ProducerFenced)
		p.finish(txnCommit)
		w.requireView("at the end", storageTopic, txnView{4, 4, []string{"new"}, []int64{0}, []int64{1, 3}})
	})
}
