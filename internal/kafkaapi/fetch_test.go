package kafkaapi

import (
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/memfs"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/segment"
)

// stillBroker is a real node on a clock that stands still, with one client. Its
// tests write transactions straight into the replicas, without a coordinator.
type stillBroker struct {
	t      *testing.T
	client net.Conn
	topic  metadata.TopicID

	mu       sync.Mutex
	node     *node.Node
	replicas map[node.PartitionID]*partition.Replica
}

var stillTime = time.UnixMilli(1_000_000)

func startStillBroker(t *testing.T) *stillBroker {
	b := &stillBroker{t: t, replicas: map[node.PartitionID]*partition.Replica{}}
	var err error
	b.node, err = node.Open(memfs.New(), node.Config{
		ID: 1, Peers: map[int32]string{1: ""}, Observer: b, Store: segment.Options{JournalFileBytes: 1 << 20, ReserveBytes: -1},
	}, stillTime)
	b.must(err)
	b.Do(func(*node.Node) {})
	s, l := New(b, Options{}), pipeListener{make(chan net.Conn), make(chan struct{})}
	go func() { _ = s.Serve(l, Listener{Name: "test"}) }()
	t.Cleanup(s.Close)
	client, server := net.Pipe()
	b.client = client
	l.conns <- server
	b.createTopic()
	return b
}

func (b *stillBroker) must(err error) {
	if err != nil {
		b.t.Error(err)
	}
}

func (b *stillBroker) Do(fn func(*node.Node)) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	fn(b.node)
	for busy := true; busy; {
		fx := b.node.Flush()
		b.must(fx.Err)
		for _, task := range fx.Tasks {
			task.Run()
			b.node.Finish(task)
		}
		busy = len(fx.Tasks) > 0
	}
	return true
}

func (b *stillBroker) Image() (image *metadata.Image) {
	b.Do(func(n *node.Node) { image = n.Image() })
	return image
}

func (*stillBroker) Done() <-chan struct{}                               { return nil }
func (*stillBroker) Committed(node.PartitionID, segment.Block)           {}
func (b *stillBroker) Settled(id node.PartitionID, r *partition.Replica) { b.replicas[id] = r }

func (b *stillBroker) submit(c metadata.Command) {
	b.Do(func(n *node.Node) { n.Submit(c, time.Second, func(metadata.Result) {}) })
}

// createTopic makes topic t, of three partitions, under a new id.
func (b *stillBroker) createTopic() {
	b.topic[0]++
	b.submit(metadata.CreateTopic{ID: b.topic, Name: "t", Partitions: 3, ReplicationFactor: 1})
}

func (b *stillBroker) change(index int32, fn func(*partition.Replica)) {
	id := node.PartitionID{Topic: b.topic, Partition: index}
	b.Do(func(n *node.Node) {
		fn(b.replicas[id])
		n.Bounds(id, -1, func(*partition.Reader, error) {}) // has the replica settled
	})
}

// write stores a batch in a producer's transaction, or with -1 outside any.
func (b *stillBroker) write(index int32, producer int64, count int) {
	records := slices.Repeat([]protocol.Record{{Timestamp: 5}}, count)
	batch := protocol.BuildBatch(records, protocol.BatchOptions{Idempotent: producer >= 0, Transactional: true, ProducerID: producer, BaseSequence: -1})
	b.change(index, func(r *partition.Replica) {
		r.Append(stillTime, batch, partition.AppendOptions{Verified: true}, func(_ partition.Produced, err error) { b.must(err) })
	})
}

func (b *stillBroker) end(producer int64, commit bool) {
	b.change(0, func(r *partition.Replica) {
		r.AppendMarker(stillTime, protocol.Marker{ProducerID: producer, Commit: commit}, 1, b.must)
	})
}

func (b *stillBroker) ask(req kmsg.Request) kmsg.Response {
	_, err := b.client.Write(frameOf(req))
	b.must(err)
	var size uint32
	b.must(binary.Read(b.client, binary.BigEndian, &size))
	frame, resp := make([]byte, size), req.ResponseKind()
	_, err = io.ReadFull(b.client, frame)
	b.must(err)
	b.must(resp.ReadFrom(frame[4+1:])) // after the correlation id and no tags
	return resp
}

// expectFetch sends req for partition i at offsets[i], and moves it on in its session
// if it has one. Each partition of the reply is one line.
func (b *stillBroker) expectFetch(req *kmsg.FetchRequest, offsets []int64, want ...string) {
	b.t.Helper()
	req.Version, req.Topics = 12, []kmsg.FetchRequestTopic{{Topic: "t"}}
	for i, offset := range offsets {
		req.Topics[0].Partitions = append(req.Topics[0].Partitions, kmsg.FetchRequestTopicPartition{
			Partition: int32(i), CurrentLeaderEpoch: -1, FetchOffset: offset, PartitionMaxBytes: 1 << 20,
		})
	}
	resp := b.ask(req).(*kmsg.FetchResponse)
	if req.SessionID = resp.SessionID; resp.SessionID != 0 {
		req.SessionEpoch++
	}
	var got []string
	for _, t := range resp.Topics {
		for _, p := range t.Partitions {
			got = append(got, describeFetched(p))
		}
	}
	if resp.ErrorCode != 0 || !slices.Equal(got, want) {
		b.t.Fatalf("the fetch gave code %d and %q, want %q", resp.ErrorCode, got, want)
	}
}

func describeFetched(p kmsg.FetchResponseTopicPartition) string {
	if p.ErrorCode != 0 {
		return fmt.Sprintf("%d: error %d", p.Partition, p.ErrorCode)
	}
	line := fmt.Sprintf("%d: stable %d of %d", p.Partition, p.LastStableOffset, p.HighWatermark)
	for batch, rest, err := protocol.NextBatch(p.RecordBatches); err == nil; batch, rest, err = protocol.NextBatch(rest) {
		line += fmt.Sprint(" @", batch.BaseOffset())
	}
	for _, t := range p.AbortedTransactions {
		line += fmt.Sprintf(", %d aborted from %d", t.ProducerID, t.FirstOffset)
	}
	return line
}

func TestFetchAtEachIsolationLevel(t *testing.T) {
	b := startStillBroker(t)
	b.write(0, 7, 3)
	b.write(0, 8, 1)
	b.end(7, false)
	committed := &kmsg.FetchRequest{SessionEpoch: finalEpoch, IsolationLevel: readCommitted, MaxBytes: 1 << 20}
	b.expectFetch(committed, []int64{0}, "0: stable 3 of 5 @0, 7 aborted from 0")
	b.expectFetch(committed, []int64{4}, "0: stable 3 of 5")
	b.expectFetch(&kmsg.FetchRequest{SessionEpoch: finalEpoch, MaxBytes: 1 << 20}, []int64{0}, "0: stable 3 of 5 @0 @3 @4")

	b.end(8, false)
	b.expectFetch(committed, []int64{1}, "0: stable 6 of 6 @0 @3 @4 @5, 7 aborted from 0, 8 aborted from 3")
	b.expectFetch(committed, []int64{5}, "0: stable 6 of 6 @5, 8 aborted from 3")
	committed.MaxBytes = 1
	b.expectFetch(committed, []int64{0}, "0: stable 6 of 6 @0, 7 aborted from 0")
}

func TestListOffsetsAtEachIsolationLevel(t *testing.T) {
	b := startStillBroker(t)
	check := func(isolation int8, want map[int64]int64) {
		t.Helper()
		for timestamp, offset := range want {
			req := &kmsg.ListOffsetsRequest{Version: 7, IsolationLevel: isolation, Topics: []kmsg.ListOffsetsRequestTopic{
				{Topic: "t", Partitions: []kmsg.ListOffsetsRequestTopicPartition{{CurrentLeaderEpoch: -1, Timestamp: timestamp}}},
			}}
			if p := b.ask(req).(*kmsg.ListOffsetsResponse).Topics[0].Partitions[0]; p.ErrorCode != 0 || p.Offset != offset {
				t.Errorf("level %d, timestamp %d: code %d and offset %d, want %d", isolation, timestamp, p.ErrorCode, p.Offset, offset)
			}
		}
	}
	b.write(0, 7, 3)
	check(readCommitted, map[int64]int64{5: -1, maxTimestampOffset: -1, latestOffset: 0, earliestOffset: 0})
	check(0, map[int64]int64{5: 0, maxTimestampOffset: 0, latestOffset: 3})
	b.end(7, true)
	check(readCommitted, map[int64]int64{5: 0, latestOffset: 4})
}

func TestDescribeProducersShowsOpenTransactions(t *testing.T) {
	b := startStillBroker(t)
	b.write(0, 8, 2)
	b.write(0, 7, 1)
	b.end(8, true)
	req := &kmsg.DescribeProducersRequest{Topics: []kmsg.DescribeProducersRequestTopic{{Topic: "t", Partitions: []int32{0, 1, 1, 9}}}}
	var got []string
	for _, p := range b.ask(req).(*kmsg.DescribeProducersResponse).Topics[0].Partitions {
		line := fmt.Sprint(p.ErrorCode)
		for _, a := range p.ActiveProducers {
			line += fmt.Sprintf(", %d from %d under %d", a.ProducerID, a.CurrentTxnStartOffset, a.CoordinatorEpoch)
		}
		got = append(got, line)
	}
	if want := []string{"0, 7 from 2 under -1, 8 from -1 under 0", "42", "42", "3"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestSessionFollowsTheStableOffsetAndTheIsolationLevel(t *testing.T) {
	b := startStillBroker(t)
	b.write(0, 7, 1)
	req := &kmsg.FetchRequest{IsolationLevel: readCommitted, MaxBytes: 1 << 20}
	b.expectFetch(req, []int64{0}, "0: stable 0 of 1")
	b.expectFetch(req, nil)
	req.IsolationLevel = 0
	b.expectFetch(req, nil, "0: stable 0 of 1 @0")
	b.expectFetch(req, []int64{1})
	b.end(7, true)
	b.expectFetch(req, []int64{2}, "0: stable 2 of 2")
}

func TestSessionServesUnreadPartitionsInTurn(t *testing.T) {
	b := startStillBroker(t)
	req := &kmsg.FetchRequest{MaxBytes: 1}
	b.expectFetch(req, []int64{0, 0, 0}, "0: stable 0 of 0", "1: stable 0 of 0", "2: stable 0 of 0")
	b.write(2, -1, 1)
	b.write(0, -1, 1)
	b.expectFetch(req, nil, "0: stable 1 of 1 @0", "2: stable 1 of 1")
	b.expectFetch(req, nil, "2: stable 1 of 1 @0")
	b.expectFetch(req, nil, "0: stable 1 of 1 @0")
}

func TestSessionFollowsANameToItsNextTopic(t *testing.T) {
	b := startStillBroker(t)
	req := &kmsg.FetchRequest{MaxBytes: 1 << 20}
	b.expectFetch(req, []int64{0}, "0: stable 0 of 0")
	for _, askedBetween := range []int{2, 0} {
		b.submit(metadata.DeleteTopic{ID: b.topic})
		for range askedBetween {
			b.expectFetch(req, nil, "0: error 3")
		}
		if b.createTopic(); askedBetween == 0 {
			b.expectFetch(req, nil, "0: error 3")
		}
		b.expectFetch(req, nil, "0: stable 0 of 0")
		b.expectFetch(req, nil)
	}
	b.write(0, -1, 1)
	b.expectFetch(req, nil, "0: stable 1 of 1 @0")
}
