package e2e

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

func TestTxnAbortedRecordsAreSkippedToTheEnd(t *testing.T) {
	t.Parallel()
	txnBubble(t, cluster.Options{}, nil, func(t *testing.T, w txnWorld) {
		p := w.producer("p", txnTimeout)
		began := time.Now().UnixMilli()
		p.write(storageTopic, "a", "b", "c")
		kafkaEqual(t, "a lookup by time while it is open", w.committedOffset(storageTopic, began), -1)
		kafkaEqual(t, "the same at read_uncommitted", w.conn().offset(storageTopic, began).Offset, 0)
		w.requireView("while it is open", storageTopic, txnView{end: 3})
		p.finish(txnAbort)
		w.requireView("after the abort", storageTopic, txnView{4, 4, nil, []int64{0}, []int64{3}})
	})
}

func TestTxnWaitingFetchReturnsAtTheMarker(t *testing.T) {
	t.Parallel()
	txnBubble(t, cluster.Options{}, nil, func(t *testing.T, w txnWorld) {
		p := w.producer("p", txnTimeout)
		p.write(storageTopic, "a")
		k, req := w.conn(), kafkaFetchRequest(storageTopic, 0)
		req.IsolationLevel, req.MaxWaitMillis = 1, 30_000
		k.send(req)
		time.Sleep(time.Second)
		began := time.Now()
		p.decide(txnCommit)
		kafkaEqual(t, "stable offset", kafkaReply[*kmsg.FetchResponse](k, req).Topics[0].Partitions[0].LastStableOffset, 2)
		if took := time.Since(began); took > 100*time.Millisecond {
			t.Errorf("the fetch returns %v of simulated time after the commit", took)
		}
	})
}

func TestTxnTimeoutAbortsWhoeverCoordinates(t *testing.T) {
	t.Parallel()
	txnBubble(t, cluster.Options{}, nil, func(t *testing.T, w txnWorld) {
		p := w.producer("p", 10*time.Second)
		p.write(storageTopic, "slow")
		kafkaCode(t, "TxnOffsetCommit", p.commitOffset(1, "", -1), protocol.None)
		due := time.UnixMilli(p.describe().StartTimestamp).Add(p.timeout)
		time.Sleep(5 * time.Second)
		w.Crash(p.coordinator())
		time.Sleep(time.Until(due) - 100*time.Millisecond)
		w.requireView("just before the timeout", storageTopic, txnView{end: 1})
		time.Sleep(200 * time.Millisecond)
		w.requireView("just after it", storageTopic, txnView{2, 2, nil, []int64{0}, []int64{1}})
		w.requireGroupOffset(true, -1, protocol.None)

		kafkaCode(t, "produce", w.deliver(p.produceRequest(storageTopic, "late")).ErrorCode, errcode.InvalidProducerEpoch)
		kafkaCode(t, "commit", p.tryEnd(txnCommit), errcode.ProducerFenced)
		if w.kip890 {
			p.decide(txnAbort)
		} else {
			kafkaCode(t, "InitProducerId with the old epoch", p.init(), protocol.None)
		}
		p.write(storageTopic, "quick")
		p.finish(txnCommit)
		kafkaEqual(t, "values", w.view(storageTopic).values, []string{"quick"})

		for _, p.timeout = range []time.Duration{0, 15*time.Minute + time.Millisecond} {
			kafkaCode(t, fmt.Sprint("a timeout of ", p.timeout), p.init(), errcode.InvalidTransactionTimeout)
		}
	})
}

func TestTxnUnusedIDExpires(t *testing.T) {
	t.Parallel()
	txnBubble(t, cluster.Options{Coordinators: cluster.Coordinators{TransactionalIDExpiry: 5 * time.Second}}, nil, func(t *testing.T, w txnWorld) {
		idle, busy := w.producer("idle", txnTimeout), w.producer("busy", txnTimeout)
		idle.write(storageTopic, "idle")
		idle.finish(txnCommit)
		busy.write(storageTopic, "busy")
		time.Sleep(4 * time.Second)
		kafkaEqual(t, "state before the expiry", idle.describe().State, "CompleteCommit")
		time.Sleep(7 * time.Second)
		w.crashAll()
		kafkaCode(t, "DescribeTransactions", idle.describe().ErrorCode, errcode.TransactionalIDNotFound)
		kafkaCode(t, "a write", idle.tryWrite(storageTopic, "refused"), errcode.InvalidProducerIDMapping)
		busy.finish(txnCommit)

		before := idle.pid
		if kafkaCode(t, "InitProducerId", idle.init(), protocol.None); idle.pid == before {
			t.Error("an expired producer id is given out again")
		}
		idle.write(storageTopic, "again")
		idle.finish(txnCommit)
		kafkaEqual(t, "values", w.view(storageTopic).values, []string{"idle", "busy", "again"})
	})
}

func TestTxnBackToBackTransactionsWaitForTheMarkers(t *testing.T) {
	t.Parallel()
	txnBubble(t, cluster.Options{}, nil, func(t *testing.T, w txnWorld) {
		p := w.producer("p", txnTimeout)
		home := p.coordinator()
		w.pin("far", kafkaOther(home))
		var want []string
		for i := range 30 {
			p.write(storageTopic, fmt.Sprint(i))
			p.write("far", fmt.Sprint(i))
			kafkaCode(t, "TxnOffsetCommit", p.commitOffset(int64(i), "", -1), protocol.None)
			if p.decide(i%3 > 0); i%3 > 0 {
				want = append(want, fmt.Sprint(i))
			}
		}

		// From here on a marker is stuck for as long as the cut lasts.
		w.pin("near", home)
		stick := func() time.Time {
			p.write("far", "stuck")
			w.Cut(home, kafkaOther(home))
			p.decide(txnAbort)
			return time.Now()
		}
		began := stick()
		time.AfterFunc(500*time.Millisecond, w.Heal)
		if p.write("near", "held"); time.Since(began) < 500*time.Millisecond {
			t.Error("a transaction begins before the markers of the last are written")
		}
		began = stick()
		kafkaCode(t, "behind a marker that stays stuck", p.tryWrite("near", "refused"), txnPick(w, errcode.ConcurrentTransactions, errcode.NotEnoughReplicas))
		kafkaEqual(t, "the wait", time.Since(began), 3*time.Second)
		w.Heal()
		p.finish(txnAbort)
		kafkaEqual(t, "values", w.view(storageTopic).values, want)
		kafkaEqual(t, "values", w.view("far").values, want)
		w.requireGroupOffset(true, 29, protocol.None)
	})
}

func TestTxnEndsThoughATopicIsDeleted(t *testing.T) {
	t.Parallel()
	txnBubble(t, cluster.Options{}, nil, func(t *testing.T, w txnWorld) {
		p := w.producer("p", txnTimeout)
		for _, topic := range []string{"gone", "reborn", "rewritten"} {
			w.CreateTopic(topic, 1, 3)
			p.write(topic, "old")
			deleted := txnAsk[*kmsg.DeleteTopicsResponse](w, 1, &kmsg.DeleteTopicsRequest{Version: 5, TopicNames: []string{topic}, TimeoutMillis: 30_000})
			kafkaCode(t, "DeleteTopics", deleted.Topics[0].ErrorCode, protocol.None)
		}
		w.CreateTopic("reborn", 1, 3)
		w.CreateTopic("rewritten", 1, 3)
		p.sequence["rewritten"] = 0
		p.write("rewritten", "new")
		p.write(storageTopic, "kept")
		p.finish(txnCommit)
		w.requireView("the topic that stayed", storageTopic, txnView{2, 2, []string{"kept"}, nil, []int64{1}})
		w.requireView("a new topic of an old name", "reborn", txnView{1, 1, nil, nil, []int64{0}})
		w.requireView("one that was written again", "rewritten", txnView{2, 2, []string{"new"}, nil, []int64{1}})
		kafkaCode(t, "adding the deleted topic", p.add("gone"), errcode.UnknownTopicOrPartition)
	})
}

func TestTxnOperatorFindsAndAbortsAnOpenTransaction(t *testing.T) {
	t.Parallel()
	txnBubble(t, cluster.Options{}, nil, func(t *testing.T, w txnWorld) {
		done, open := w.producer("done", txnTimeout), w.producer("open", time.Minute)
		w.producer("empty", txnTimeout)
		done.write(storageTopic, "a")
		done.finish(txnCommit)
		began := time.Now().UnixMilli()
		open.write(storageTopic, "b", "c")
		time.Sleep(2 * time.Second)

		list := func(req kmsg.ListTransactionsRequest) (found []string) {
			req.Version = 2
			for _, id := range w.IDs() {
				resp := txnAsk[*kmsg.ListTransactionsResponse](w, id, &req)
				kafkaCode(t, "ListTransactions", resp.ErrorCode, protocol.None)
				for _, s := range resp.TransactionStates {
					found = append(found, s.TransactionalID+" "+s.TransactionState)
				}
			}
			slices.Sort(found)
			return found
		}
		kafkaEqual(t, "all", list(kmsg.ListTransactionsRequest{DurationFilterMillis: -1}), []string{"done CompleteCommit", "empty Empty", "open Ongoing"})
		kafkaEqual(t, "by producer", list(kmsg.ListTransactionsRequest{DurationFilterMillis: -1, ProducerIDFilters: []int64{done.pid}}), []string{"done CompleteCommit"})
		kafkaEqual(t, "by pattern", list(kmsg.ListTransactionsRequest{DurationFilterMillis: -1, TransactionalIDPattern: new("e.*")}), []string{"empty Empty"})
		kafkaEqual(t, "open for 1 s", list(kmsg.ListTransactionsRequest{DurationFilterMillis: 1000, StateFilters: []string{"Ongoing"}}), []string{"open Ongoing"})
		kafkaEqual(t, "open for 3 s", list(kmsg.ListTransactionsRequest{DurationFilterMillis: 3000, StateFilters: []string{"Ongoing"}}), nil)

		kafkaEqual(t, "DescribeTransactions", open.describe(), kmsg.DescribeTransactionsResponseTransactionState{
			TransactionalID: "open", State: "Ongoing", TimeoutMillis: 60_000, StartTimestamp: began, ProducerID: open.pid, ProducerEpoch: open.epoch,
			Topics: []kmsg.DescribeTransactionsResponseTransactionStateTopic{{Topic: storageTopic, Partitions: []int32{0}}},
		})
		elsewhere := txnAsk[*kmsg.DescribeTransactionsResponse](w, kafkaOther(open.coordinator()), &kmsg.DescribeTransactionsRequest{TransactionalIDs: []string{"open"}})
		kafkaCode(t, "DescribeTransactions elsewhere", elsewhere.TransactionStates[0].ErrorCode, protocol.NotCoordinator)

		firstOffsets := func() map[int64]int64 {
			firsts, req := map[int64]int64{}, &kmsg.DescribeProducersRequest{Topics: []kmsg.DescribeProducersRequestTopic{{Topic: storageTopic, Partitions: []int32{0}}}}
			for _, p := range txnAsk[*kmsg.DescribeProducersResponse](w, w.primary(), req).Topics[0].Partitions[0].ActiveProducers {
				firsts[p.ProducerID] = p.CurrentTxnStartOffset
			}
			return firsts
		}
		kafkaEqual(t, "DescribeProducers", firstOffsets(), map[int64]int64{done.pid: -1, open.pid: 2})

		force := func(broker int32, topic string, epoch int16, coordinatorEpoch int32) int16 {
			return txnAsk[*kmsg.WriteTxnMarkersResponse](w, broker, &kmsg.WriteTxnMarkersRequest{Version: 1, Markers: []kmsg.WriteTxnMarkersRequestMarker{{
				ProducerID: open.pid, ProducerEpoch: epoch, CoordinatorEpoch: coordinatorEpoch,
				Topics: []kmsg.WriteTxnMarkersRequestMarkerTopic{{Topic: topic, Partitions: []int32{0}}},
			}}}).Markers[0].Topics[0].Partitions[0].ErrorCode
		}
		kafkaCode(t, "a marker to a backup", force(kafkaOther(w.primary()), storageTopic, open.epoch, 5), protocol.NotLeaderOrFollower)
		kafkaCode(t, "a marker to no topic", force(w.primary(), "none", open.epoch, 5), errcode.UnknownTopicOrPartition)
		kafkaCode(t, "a marker of a lower epoch", force(w.primary(), storageTopic, open.epoch-1, 5), errcode.InvalidProducerEpoch)
		kafkaCode(t, "the right marker", force(w.primary(), storageTopic, open.epoch, 5), protocol.None)
		kafkaCode(t, "an older coordinator's marker", force(w.primary(), storageTopic, open.epoch, 4), errcode.TransactionCoordinatorFenced)
		w.requireView("after the forced abort", storageTopic, txnView{5, 5, []string{"a"}, []int64{2}, []int64{1, 4}})
		kafkaEqual(t, "DescribeProducers", firstOffsets(), map[int64]int64{done.pid: -1, open.pid: -1})
	})
}
