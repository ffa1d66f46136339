package kafkaapi

import (
	"slices"
	"testing"

	"github.com/twmb/franz-go/pkg/kmsg"
)

// One entry's answer can take megabytes, so repeats in a small request must not multiply it.
func TestWhatIsAskedAgainIsAnsweredOnce(t *testing.T) {
	b := startStillBroker(t)
	names := []string{"a", "b", "a", "a"}
	expect := func(what string, got, want int) {
		t.Helper()
		if got != want {
			t.Errorf("%s: %d entries, want %d", what, got, want)
		}
	}
	expect("DescribeGroups", len(b.ask(&kmsg.DescribeGroupsRequest{Version: 5, Groups: names}).(*kmsg.DescribeGroupsResponse).Groups), 2)
	expect("ConsumerGroupDescribe", len(b.ask(&kmsg.ConsumerGroupDescribeRequest{Groups: names}).(*kmsg.ConsumerGroupDescribeResponse).Groups), 2)
	expect("DescribeTransactions", len(b.ask(&kmsg.DescribeTransactionsRequest{TransactionalIDs: names}).(*kmsg.DescribeTransactionsResponse).TransactionStates), 2)

	b.ask(&kmsg.FindCoordinatorRequest{Version: 4, CoordinatorKeys: names})
	some := func(partitions ...int32) kmsg.OffsetFetchRequestGroup {
		return kmsg.OffsetFetchRequestGroup{Group: "a", Topics: []kmsg.OffsetFetchRequestGroupTopic{{Topic: "t", Partitions: partitions}}}
	}
	req := &kmsg.OffsetFetchRequest{Version: 8, Groups: []kmsg.OffsetFetchRequestGroup{some(0, 1, 0), some(1, 2), {Group: "b"}, {Group: "b"}}}
	groups := b.ask(req).(*kmsg.OffsetFetchResponse).Groups
	expect("OffsetFetch", len(groups), 3)
	var answered []int32
	for _, g := range groups {
		for _, topic := range g.Topics {
			for _, p := range topic.Partitions {
				answered = append(answered, p.Partition)
			}
		}
	}
	if !slices.Equal(answered, []int32{0, 1, 2}) {
		t.Errorf("OffsetFetch answered for partitions %v, want 0, 1 and 2", answered)
	}
}
