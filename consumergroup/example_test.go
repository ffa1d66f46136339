package consumergroup_test

import (
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/consumergroup"
	"github.com/viewlog/viewlog/protocol"
)

// memoryHost has a log that commits when told to, and a clock that stands still.
type memoryHost struct {
	state   *consumergroup.State
	log     []protocol.Record
	waiting []func(error)
}

func (*memoryHost) Now() time.Time                            { return time.Unix(1e9, 0) }
func (*memoryHost) After(time.Duration, func()) (stop func()) { return func() {} }
func (h *memoryHost) AfterCommit(fn func(error))              { h.waiting = append(h.waiting, fn) }

func (h *memoryHost) Append(records ...protocol.Record) {
	for _, r := range records {
		r.Offset, r.Timestamp = int64(len(h.log)), h.Now().UnixMilli()
		h.log = append(h.log, r)
		if err := h.state.Apply(r); err != nil {
			panic(err)
		}
	}
}

func (h *memoryHost) commit() {
	for len(h.waiting) > 0 {
		next := h.waiting[0]
		h.waiting = h.waiting[1:]
		next(nil)
	}
}

// oneTopic is a cluster's topics, if it has just this one for good.
type oneTopic struct{ consumergroup.Topic }

func (oneTopic) Version() int64                                   { return 1 }
func (oneTopic) Deleted([16]byte) bool                            { return false }
func (t oneTopic) ByName(name string) (consumergroup.Topic, bool) { return t.Topic, name == t.Name }
func (t oneTopic) ByID(id [16]byte) (consumergroup.Topic, bool)   { return t.Topic, id == t.ID }
func (t oneTopic) All() iter.Seq[consumergroup.Topic] {
	return slices.Values([]consumergroup.Topic{t.Topic})
}

// A member joins a group and commits an offset, which the next coordinator finds in the log.
func Example() {
	topics := oneTopic{consumergroup.Topic{Name: "orders", ID: [16]byte{1}, Partitions: 3}}
	host := &memoryHost{state: consumergroup.NewState()}
	c := consumergroup.NewCoordinator(host.state, host, topics, consumergroup.Options{Seed: [32]byte{1}})

	var epoch int32
	c.ConsumerGroupHeartbeat(consumergroup.Client{ID: "billing"}, &kmsg.ConsumerGroupHeartbeatRequest{
		Version: 1, Group: "invoices", MemberID: "ann", RebalanceTimeoutMillis: 30_000,
		SubscribedTopicNames: []string{"orders"}, Topics: []kmsg.ConsumerGroupHeartbeatRequestTopic{},
	}, func(resp *kmsg.ConsumerGroupHeartbeatResponse, _ error) {
		epoch = resp.MemberEpoch
		fmt.Println("ann owns", resp.Assignment.Topics[0].Partitions)
	})
	host.commit()

	c.OffsetCommit(&kmsg.OffsetCommitRequest{
		Version: 9, Group: "invoices", MemberID: "ann", Generation: epoch,
		Topics: []kmsg.OffsetCommitRequestTopic{{Topic: "orders", Partitions: []kmsg.OffsetCommitRequestTopicPartition{{Partition: 2, Offset: 42}}}},
	}, func(resp *kmsg.OffsetCommitResponse, _ error) {
		fmt.Println("commit:", protocol.ErrorCode(resp.Topics[0].Partitions[0].ErrorCode))
	})
	host.commit()
	c.Close()

	// Another replica has applied the same records, and takes over.
	next := &memoryHost{state: consumergroup.NewState()}
	next.Append(host.log...)
	c = consumergroup.NewCoordinator(next.state, next, topics, consumergroup.Options{Seed: [32]byte{2}})
	defer c.Close()
	all := kmsg.OffsetFetchRequestGroup{Group: "invoices", MemberEpoch: -1}
	c.OffsetFetch(9, all, true, func(resp kmsg.OffsetFetchResponseGroup, _ error) {
		t := resp.Topics[0]
		fmt.Printf("%s-%d is at offset %d\n", t.Topic, t.Partitions[0].Partition, t.Partitions[0].Offset)
	})
	next.commit()
	// Output:
	// ann owns [0 1 2]
	// commit: NONE
	// orders-2 is at offset 42
}

// A State takes the records of __consumer_offsets, and refuses any other.
func ExampleState_Apply() {
	key := kmsg.OffsetCommitKey{Version: 1, Group: "billing", Topic: "orders"}
	value := kmsg.OffsetCommitValue{Version: 3, Offset: 42}
	state := consumergroup.NewState()
	fmt.Println(state.Apply(protocol.Record{Key: key.AppendTo(nil), Value: value.AppendTo(nil)}))
	fmt.Println(state.Apply(protocol.Record{Offset: 1, Key: []byte{0, 99, 0, 0}}))
	// Output:
	// <nil>
	// group record of type 99 at offset 1: the type is unknown
}
