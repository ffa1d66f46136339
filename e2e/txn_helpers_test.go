package e2e

import (
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/protocol"
)

const (
	txnGroup   = "g"
	txnTimeout = 10 * time.Minute
	txnCommit  = true
	txnAbort   = false
)

// A txnWorld is three brokers with the topic storageTopic, and the generation of the protocol in use.
type txnWorld struct {
	*storage
	kip890 bool
}

// txnBubble runs a test under each generation, with a fake clock.
func txnBubble(t *testing.T, opts cluster.Options, configs []string, test func(*testing.T, txnWorld)) {
	for _, generation := range []string{"older", "KIP-890"} {
		t.Run(generation, func(t *testing.T) {
			storageBubble(t, opts, configs, func(t *testing.T, s *storage) { test(t, txnWorld{s, generation != "older"}) })
		})
	}
}

// txnPick returns what holds for the generation.
func txnPick[T any](w txnWorld, older, kip890 T) T {
	if w.kip890 {
		return kip890
	}
	return older
}

// txnAsk sends one request on a new connection.
func txnAsk[R kmsg.Response](w txnWorld, broker int32, req kmsg.Request) R {
	w.t.Helper()
	k := kafkaDial(w.t, w.Cluster, broker)
	defer func() { _ = k.Close() }()
	return kafkaAsk[R](k, req)
}

// pin creates a topic whose only replica is on that broker.
func (w txnWorld) pin(topic string, broker int32) {
	w.t.Helper()
	req := kafkaCreateRequest(topic, -1, -1)
	req.Topics[0].ReplicaAssignment = []kmsg.CreateTopicsRequestTopicReplicaAssignment{{Replicas: []int32{broker}}}
	kafkaDial(w.t, w.Cluster, broker).create(req, protocol.None)
}

// A txnProducer speaks raw requests, with no retries, and writes to partition 0 of topics. A copy
// of one stands for its past self.
type txnProducer struct {
	txnWorld
	id       string
	timeout  time.Duration
	pid      int64
	epoch    int16
	sequence map[string]int32
}

func (w txnWorld) producer(id string, timeout time.Duration) *txnProducer {
	w.t.Helper()
	p := &txnProducer{txnWorld: w, id: id, timeout: timeout, pid: -1, epoch: -1}
	kafkaCode(w.t, "InitProducerId", p.init(), protocol.None)
	return p
}

func (p *txnProducer) coordinator() int32 { return p.TransactionCoordinator(p.id) }

func (p *txnProducer) init() int16 {
	p.t.Helper()
	resp := txnAsk[*kmsg.InitProducerIDResponse](p.txnWorld, p.coordinator(), &kmsg.InitProducerIDRequest{
		Version: 4, TransactionalID: &p.id, TransactionTimeoutMillis: int32(p.timeout.Milliseconds()), ProducerID: p.pid, ProducerEpoch: p.epoch,
	})
	if resp.ErrorCode == 0 {
		p.pid, p.epoch, p.sequence = resp.ProducerID, resp.ProducerEpoch, map[string]int32{}
	}
	return resp.ErrorCode
}

func (p *txnProducer) add(topic string) int16 {
	p.t.Helper()
	return txnAsk[*kmsg.AddPartitionsToTxnResponse](p.txnWorld, p.coordinator(), &kmsg.AddPartitionsToTxnRequest{
		Version: 3, TransactionalID: p.id, ProducerID: p.pid, ProducerEpoch: p.epoch,
		Topics: []kmsg.AddPartitionsToTxnRequestTopic{{Topic: topic, Partitions: []int32{0}}},
	}).Topics[0].Partitions[0].ErrorCode
}

// produceRequest holds the next batch. The key of a record is its value's first byte.
func (p *txnProducer) produceRequest(topic string, values ...string) *kmsg.ProduceRequest {
	records := kafkaRecords(values...)
	for i := range records {
		records[i].Key = records[i].Value[:1]
	}
	req := kafkaProduceRequest(topic, 0, protocol.BuildBatch(records, protocol.BatchOptions{
		Idempotent: true, Transactional: true, ProducerID: p.pid, ProducerEpoch: p.epoch, BaseSequence: p.sequence[topic],
	}))
	req.Version, req.TransactionID = txnPick[int16](p.txnWorld, 9, 12), &p.id
	return req
}

func (w txnWorld) deliver(req *kmsg.ProduceRequest) kmsg.ProduceResponseTopicPartition {
	w.t.Helper()
	return txnAsk[*kmsg.ProduceResponse](w, w.Leader(req.Topics[0].Topic, 0), req).Topics[0].Partitions[0]
}

// tryWrite returns the first error on the way of a batch into the transaction.
func (p *txnProducer) tryWrite(topic string, values ...string) int16 {
	p.t.Helper()
	if !p.kip890 {
		if code := p.add(topic); code != 0 {
			return code
		}
	}
	code := p.deliver(p.produceRequest(topic, values...)).ErrorCode
	if code == 0 {
		p.sequence[topic] += int32(len(values))
	}
	return code
}

func (p *txnProducer) write(topic string, values ...string) {
	p.t.Helper()
	kafkaCode(p.t, fmt.Sprintf("writing %.20q", values), p.tryWrite(topic, values...), protocol.None)
}

func (p *txnProducer) endRequest(commit bool) *kmsg.EndTxnRequest {
	return &kmsg.EndTxnRequest{Version: txnPick[int16](p.txnWorld, 3, 5), TransactionalID: p.id, ProducerID: p.pid, ProducerEpoch: p.epoch, Commit: commit}
}

func (p *txnProducer) tryEnd(commit bool) int16 {
	p.t.Helper()
	resp := txnAsk[*kmsg.EndTxnResponse](p.txnWorld, p.coordinator(), p.endRequest(commit))
	if resp.ErrorCode == 0 && p.kip890 {
		kafkaEqual(p.t, "the epoch after EndTxn", resp.ProducerEpoch, p.epoch+1)
		p.epoch, p.sequence = resp.ProducerEpoch, map[string]int32{}
	}
	return resp.ErrorCode
}

// decide ends the transaction without waiting for its markers.
func (p *txnProducer) decide(commit bool) {
	p.t.Helper()
	kafkaCode(p.t, "EndTxn", p.tryEnd(commit), protocol.None)
}

func (p *txnProducer) finish(commit bool) {
	p.t.Helper()
	p.decide(commit)
	p.awaitState(map[bool]string{txnCommit: "CompleteCommit", txnAbort: "CompleteAbort"}[commit])
}

func (p *txnProducer) describe() kmsg.DescribeTransactionsResponseTransactionState {
	p.t.Helper()
	return txnAsk[*kmsg.DescribeTransactionsResponse](p.txnWorld, p.coordinator(), &kmsg.DescribeTransactionsRequest{TransactionalIDs: []string{p.id}}).TransactionStates[0]
}

func (p *txnProducer) awaitState(state string) {
	p.t.Helper()
	kafkaEventually(p.t, p.id+" is in state "+state, func() bool { return p.describe().State == state })
}

// commitOffset puts txnGroup's offset for storageTopic into the transaction. Generation -1 is no member's.
func (p *txnProducer) commitOffset(offset int64, member string, generation int32) int16 {
	p.t.Helper()
	home := p.GroupCoordinator(txnGroup)
	if !p.kip890 {
		added := txnAsk[*kmsg.AddOffsetsToTxnResponse](p.txnWorld, p.coordinator(), &kmsg.AddOffsetsToTxnRequest{
			Version: 3, TransactionalID: p.id, ProducerID: p.pid, ProducerEpoch: p.epoch, Group: txnGroup,
		})
		kafkaCode(p.t, "AddOffsetsToTxn", added.ErrorCode, protocol.None)
	}
	return txnAsk[*kmsg.TxnOffsetCommitResponse](p.txnWorld, home, &kmsg.TxnOffsetCommitRequest{
		Version: txnPick[int16](p.txnWorld, 3, 5), TransactionalID: p.id, ProducerID: p.pid, ProducerEpoch: p.epoch,
		Group: txnGroup, MemberID: member, Generation: generation,
		Topics: []kmsg.TxnOffsetCommitRequestTopic{{Topic: storageTopic, Partitions: []kmsg.TxnOffsetCommitRequestTopicPartition{{Offset: offset, LeaderEpoch: -1}}}},
	}).Topics[0].Partitions[0].ErrorCode
}

func (w txnWorld) requireGroupOffset(stable bool, offset int64, code protocol.ErrorCode) {
	w.t.Helper()
	got := txnAsk[*kmsg.OffsetFetchResponse](w, w.GroupCoordinator(txnGroup), &kmsg.OffsetFetchRequest{
		Version: 7, Group: txnGroup, RequireStable: stable, Topics: []kmsg.OffsetFetchRequestTopic{{Topic: storageTopic, Partitions: []int32{0}}},
	}).Topics[0].Partitions[0]
	kafkaCode(w.t, "OffsetFetch", got.ErrorCode, code)
	kafkaEqual(w.t, "the group's offset", got.Offset, offset)
}

// A txnView is what a consumer at read_committed makes of a partition.
type txnView struct {
	stable, end int64
	values      []string
	// aborted has the first offsets in the aborted lists, and markers the offsets of the markers.
	aborted, markers []int64
}

// view reads partition 0 from its start, and drops aborted records as clients do.
func (w txnWorld) view(topic string) (v txnView) {
	w.t.Helper()
	k := kafkaDial(w.t, w.Cluster, w.Leader(topic, 0))
	defer func() { _ = k.Close() }()
	for next := k.offset(topic, -2).Offset; ; {
		req := kafkaFetchRequest(topic, next)
		req.IsolationLevel = 1
		got := k.fetch(req)[0]
		kafkaCode(w.t, "fetch", got.ErrorCode, protocol.None)
		if v.stable, v.end = got.LastStableOffset, got.HighWatermark; len(got.RecordBatches) == 0 {
			kafkaEqual(w.t, "where the reader stops", next, v.stable)
			slices.Sort(v.aborted)
			v.aborted = slices.Compact(v.aborted)
			return v
		}
		listed := got.AbortedTransactions
		for _, a := range listed {
			v.aborted = append(v.aborted, a.FirstOffset)
		}
		for rest := got.RecordBatches; len(rest) > 0; {
			var b protocol.Batch
			b, rest, _ = protocol.NextBatch(rest)
			covers := func(a kmsg.FetchResponseTopicPartitionAbortedTransaction) bool {
				return a.ProducerID == b.ProducerID() && a.FirstOffset <= b.LastOffset()
			}
			if b.Control() {
				v.markers = append(v.markers, b.BaseOffset())
				if m, err := b.Marker(); err == nil && !m.Commit {
					listed = slices.DeleteFunc(listed, covers)
				}
			} else if !slices.ContainsFunc(listed, covers) {
				v.values = append(v.values, kafkaValues(w.t, b)...)
			}
			next = b.LastOffset() + 1
		}
	}
}

func (w txnWorld) requireView(what, topic string, want txnView) {
	w.t.Helper()
	synctest.Wait()
	if got := w.view(topic); fmt.Sprint(got) != fmt.Sprint(want) {
		w.t.Fatalf("%s: the partition is %+v, want %+v", what, got, want)
	}
	kafkaEqual(w.t, what+": the latest offset at read_committed", w.committedOffset(topic, -1), want.stable)
}

func (w txnWorld) committedOffset(topic string, timestamp int64) int64 {
	w.t.Helper()
	req := kafkaOffsetRequest(topic, timestamp)
	req.IsolationLevel = 1
	got := txnAsk[*kmsg.ListOffsetsResponse](w, w.Leader(topic, 0), req).Topics[0].Partitions[0]
	kafkaCode(w.t, "ListOffsets", got.ErrorCode, protocol.None)
	return got.Offset
}

func (w txnWorld) crashAll() {
	for _, step := range []func(int32){w.Crash, w.Restart} {
		for _, id := range w.IDs() {
			step(id)
		}
	}
	w.WaitReady()
}
