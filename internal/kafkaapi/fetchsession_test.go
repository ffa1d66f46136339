package kafkaapi

import (
	"cmp"
	"slices"
	"testing"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

func sessionRequest(id, epoch int32, partitions int) *kmsg.FetchRequest {
	topic := kmsg.FetchRequestTopic{Topic: "t"}
	for i := range partitions {
		topic.Partitions = append(topic.Partitions, kmsg.FetchRequestTopicPartition{Partition: int32(i)})
	}
	return &kmsg.FetchRequest{Version: 12, SessionID: id, SessionEpoch: epoch, Topics: []kmsg.FetchRequestTopic{topic}}
}

// roundTrip checks a session out and in, and returns the id that the client gets.
func roundTrip(c *sessionCache, req *kmsg.FetchRequest) (int32, protocol.ErrorCode) {
	s, code := c.checkOut(req, "")
	if code != protocol.None {
		return 0, code
	}
	defer c.checkIn(s, 0)
	return s.id, code
}

func TestSessionsAreBoundedAndExpire(t *testing.T) {
	var c sessionCache
	for i := range maxSessions + 1 {
		if id, _ := roundTrip(&c, sessionRequest(0, initialEpoch, 1)); (id != 0) != (i < maxSessions) {
			t.Fatalf("client %d got session %d", i, id)
		}
	}
	c.expire(sessionLifetime + 1)
	id, _ := roundTrip(&c, sessionRequest(0, initialEpoch, 1))
	if id == 0 {
		t.Fatal("expired sessions still fill the cache")
	}
	if grown, code := roundTrip(&c, sessionRequest(id, 1, maxSessionParts+1)); grown != 0 || code != protocol.None {
		t.Errorf("a session that outgrows the cache must be served and closed: id %d, %v", grown, code)
	}
	if c.weight != 0 || len(c.sessions) != 0 {
		t.Errorf("%d sessions of weight %d remain", len(c.sessions), c.weight)
	}
	if ended := c.takeEnded(); len(ended) != maxSessions+1 || slices.Contains(ended, nil) {
		t.Errorf("the node is to free %d sessions, want %d", len(ended), maxSessions+1)
	}
}

func TestABusySessionHasOneOwner(t *testing.T) {
	var c sessionCache
	s, _ := c.checkOut(sessionRequest(0, initialEpoch, 3), "")
	if _, code := roundTrip(&c, sessionRequest(s.id, 1, 0)); code != errcode.InvalidFetchSessionEpoch {
		t.Errorf("second user got %v", code)
	}
	roundTrip(&c, sessionRequest(s.id, finalEpoch, 0))
	c.checkIn(s, 0)
	if _, code := roundTrip(&c, sessionRequest(s.id, 1, 0)); code != errcode.FetchSessionIDNotFound || c.weight != 0 {
		t.Errorf("after closing: %v, weight %d", code, c.weight)
	}
}

func TestServedPartitionsGoToTheBack(t *testing.T) {
	var c sessionCache
	s, _ := c.checkOut(sessionRequest(0, initialEpoch, 3), "")
	parts := s.takePending()
	s.remember(&fetchResult{part: parts[0], records: [][]byte{{1}}})
	slices.SortFunc(parts, func(a, b *fetchPart) int { return cmp.Compare(a.turn, b.turn) })
	var order []int32
	for _, p := range parts {
		order = append(order, p.partition)
	}
	if !slices.Equal(order, []int32{1, 2, 0}) {
		t.Errorf("order is %v", order)
	}
}
