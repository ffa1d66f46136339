package kafkaapi

import (
	"maps"
	"reflect"
	"testing"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/protocol"
)

type codeCounts = map[protocol.ErrorCode]uint64

func TestErrorsAreCountedOncePerReplyAtEveryLevel(t *testing.T) {
	s := New(nil, Options{})
	fetched := []kmsg.FetchResponseTopicPartition{{ErrorCode: 1}, {}, {ErrorCode: 1}}
	committed := []kmsg.OffsetFetchResponseGroupTopicPartition{{ErrorCode: 88}, {ErrorCode: -1}, {ErrorCode: 30_000}}
	for _, reply := range []kmsg.Response{
		fetchReply{FetchResponse: &kmsg.FetchResponse{ErrorCode: 70, Topics: []kmsg.FetchResponseTopic{{Partitions: fetched}}}},
		&kmsg.OffsetFetchResponse{Groups: []kmsg.OffsetFetchResponseGroup{{ErrorCode: 16}, {Topics: []kmsg.OffsetFetchResponseGroupTopic{{Partitions: committed}}}}},
		&kmsg.HeartbeatResponse{ErrorCode: 27},
		&kmsg.HeartbeatResponse{ErrorCode: 27},
		&kmsg.HeartbeatResponse{},
	} {
		s.count(&request{api: s.lookupAPI(reply.Key())}, reply, nil)
	}
	want := map[string]codeCounts{"Fetch": {1: 1, 70: 1}, "OffsetFetch": {-1: 1, 16: 1, 88: 1}, "Heartbeat": {27: 2}}
	for _, a := range s.Traffic().APIs {
		if !maps.Equal(a.Errors, want[a.Name]) {
			t.Errorf("%s: got %v, want %v", a.Name, a.Errors, want[a.Name])
		}
	}
}

func TestEveryAPIsReplyHasCodesToCount(t *testing.T) {
	for _, a := range apiTable() {
		if reply := a.newRequest().ResponseKind(); errorsIn(reply) != (codeSet{}) || layoutOf(reflect.TypeOf(reply)) == nil {
			t.Errorf("an empty %s reply shows errors, or no reply could", a.name())
		}
	}
}

// countProduceAndFetch returns all that the metrics add to one request of each.
func countProduceAndFetch() func() {
	s := New(nil, Options{})
	produce := &request{api: s.lookupAPI(0), produce: &produceCall{taken: true, resp: &kmsg.ProduceResponse{
		Topics: []kmsg.ProduceResponseTopic{{Partitions: []kmsg.ProduceResponseTopicPartition{{ErrorCode: 6}}}},
	}}}
	fetch := &request{api: s.lookupAPI(1)}
	var fetched kmsg.Response = fetchReply{FetchResponse: &kmsg.FetchResponse{}}
	return func() {
		produce.began, fetch.began = s.uptime(), s.uptime()
		s.count(produce, nil, nil)
		s.count(fetch, fetched, nil)
	}
}

func TestCountingProduceAndFetchAllocatesNothing(t *testing.T) {
	if n := testing.AllocsPerRun(100, countProduceAndFetch()); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func BenchmarkCountProduceAndFetch(b *testing.B) {
	for count := countProduceAndFetch(); b.Loop(); {
		count()
	}
}
