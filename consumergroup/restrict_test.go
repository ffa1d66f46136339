package consumergroup

import (
	"fmt"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kbin"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

func TestMembersAreAssignedOnlyWhatTheyMaySeeAcrossAFailover(t *testing.T) {
	r := newRig(t, Options{})
	r.topics.create("tt", 2)
	sight := func(c Client) func(string) bool {
		return func(topic string) bool { return c.Principal == "User:all" || c.Principal == "User:few" && topic == "t" }
	}
	beat := func(c *consumer, epoch int32, partitions int) {
		t.Helper()
		req := c.request()
		req.SubscribedTopicRegex = new("t.*")
		r.Restrict(sight)
		c.take(start(r, func(done func(*kmsg.ConsumerGroupHeartbeatResponse, error)) {
			r.ConsumerGroupHeartbeat(Client{Host: "/h", Principal: "User:" + c.id}, req, done)
		}).get())
		equal(t, c.id+"'s epoch and partitions", [2]int{int(c.epoch), len(c.owned)}, [2]int{int(epoch), partitions})
	}
	few, none, all := &consumer{rig: r, id: "few"}, &consumer{rig: r, id: "none"}, &consumer{rig: r, id: "all"}
	beat(few, 1, 4)
	beat(none, 2, 0)
	r.failOver()
	beat(none, 2, 0)
	beat(few, 2, 4)
	beat(all, 3, 2)
}

func TestSubscriptionsAreLimitedInBytes(t *testing.T) {
	r := newRig(t, Options{})
	join := func(id string, names int) int16 {
		req := (&consumer{rig: r, id: id}).request()
		for i := range names {
			req.SubscribedTopicNames = append(req.SubscribedTopicNames, fmt.Sprint(i, strings.Repeat("x", 32_000)))
		}
		return r.heartbeat(req).ErrorCode
	}
	hasCode(t, "one large subscription", join("a", 33), errcode.InvalidRequest)
	for i := range 32 {
		hasCode(t, "a subscription within the limits", join(fmt.Sprint(i), 32), protocol.None)
	}
	r.failOver()
	hasCode(t, "one too many", join("a", 32), errcode.GroupMaxSizeReached)
	hasCode(t, "a member that joins again", join("0", 32), protocol.None)
	hasCode(t, "a member that shrinks", join("1", 0), protocol.None)
	hasCode(t, "one in its room", join("a", 32), protocol.None)
}

func TestAClassicMembersCountsAreBoundedBeforeTheyAreDecoded(t *testing.T) {
	many := append(kbin.AppendInt32(nil, maxListedTopics+1), make([]byte, 6*(maxListedTopics+1)+4)...)
	if _, ok := parseSubscription(append([]byte{0, 0}, many...)); ok {
		t.Error("a subscription to too many topics is read")
	}
	if s, ok := parseSubscription(append([]byte{0, 1, 0, 0, 0, 0, 0, 0, 0, 0}, many...)); !ok || len(s.OwnedPartitions) > 0 {
		t.Errorf("%d owned topics are read, ok %v", len(s.OwnedPartitions), ok)
	}
	if _, ok := parseAssignment(append([]byte{0, 0}, many...)); ok {
		t.Error("an assignment of too many topics is read")
	}
}
