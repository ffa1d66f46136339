package metrics

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
)

const (
	// surveyTimeout leaves time to send the page within Prometheus's ten seconds.
	surveyTimeout = 5 * time.Second
	// These bound what one request or one visit puts on a broker's loop.
	partitionsAtOnce = 2000
	groupsAtOnce     = 200

	latestOffset, earliestOffset = -1, -2
	unknown                      = -1
	// debuggingReplica has a primary answer by itself. To confirm each offset with
	// a majority would wake every partition at every scrape.
	debuggingReplica = -2
)

// A survey is the cluster at about one moment. Placement and primaries are as this
// broker knows them; offsets and groups come from the brokers that answer in time.
type survey struct {
	brokers []*surveyedBroker
	topics  []*surveyedTopic // by name
}

type surveyedBroker struct {
	id   int32
	addr string // empty if it lacks the listener
	up   bool
	led  []ledPartition

	groups                []surveyedGroup
	offsetsErr, groupsErr error
}

type surveyedTopic struct {
	*metadata.Topic
	leaders []node.Leadership
	// Each entry is unknown until the partition's primary has given it.
	starts, ends []int64
}

type ledPartition struct {
	topic *surveyedTopic
	index int32
}

type surveyedGroup struct {
	name    string
	members int
	topics  []kmsg.OffsetFetchResponseGroupTopic
}

func (s Source) survey() (*survey, error) {
	ctx, cancel := context.WithTimeout(s.Alive, surveyTimeout)
	defer cancel()
	v, err := s.outline(ctx)
	if err != nil {
		return nil, err
	}
	// Offsets and groups have a connection each, so that a wait for one loses none of the other.
	var wg sync.WaitGroup
	for _, b := range v.brokers {
		if b.up {
			wg.Go(func() { b.offsetsErr = s.talk(ctx, b.id, b.askOffsets) })
			wg.Go(func() { b.groupsErr = s.talk(ctx, b.id, b.askGroups) })
		}
	}
	wg.Wait()
	return v, nil
}

// outline returns what this broker knows by itself.
func (s Source) outline(ctx context.Context) (*survey, error) {
	var v survey
	var image *metadata.Image
	var status node.Status
	if err := s.inSteps(ctx, func(n *node.Node) bool {
		if image == nil {
			image, status = n.Image(), n.Status()
		}
		for listed := 0; listed < partitionsAtOnce && len(v.topics) < len(image.Topics()); {
			t := image.Topics()[len(v.topics)]
			v.topics, listed = append(v.topics, &surveyedTopic{Topic: t, leaders: n.Leadership(t)}), listed+len(t.Partitions)
		}
		return len(v.topics) == len(image.Topics())
	}); err != nil {
		return nil, fmt.Errorf("this broker cannot tell the cluster's state: %w", err)
	}
	if len(image.Brokers()) == 0 {
		return nil, errors.New("this broker has not joined a cluster yet: " + status.Reason)
	}

	byID := map[int32]*surveyedBroker{}
	for _, registered := range image.Brokers() {
		b := &surveyedBroker{id: registered.ID, up: slices.Contains(status.Up, registered.ID)}
		for _, e := range registered.Endpoints {
			if e.Listener == s.Listener {
				b.addr = net.JoinHostPort(e.Host, strconv.Itoa(int(e.Port)))
			}
		}
		v.brokers, byID[b.id] = append(v.brokers, b), b
	}
	for _, t := range v.topics {
		t.starts = slices.Repeat([]int64{unknown}, len(t.leaders))
		t.ends = slices.Clone(t.starts)
		for i, l := range t.leaders {
			if b := byID[l.Leader]; b != nil {
				b.led = append(b.led, ledPartition{t, int32(i)})
			}
		}
	}
	return &v, nil
}

func (b *surveyedBroker) answered() bool { return b.up && b.offsetsErr == nil && b.groupsErr == nil }

// askOffsets asks for all ends first, since lag needs them most.
func (b *surveyedBroker) askOffsets(conn net.Conn) (refusal error) {
	for _, which := range []int64{latestOffset, earliestOffset} {
		for led := range slices.Chunk(b.led, partitionsAtOnce) {
			resp, err := ask[*kmsg.ListOffsetsResponse](conn, offsetsRequest(led, which))
			if err != nil {
				return err
			}
			for _, t := range resp.Topics {
				for _, p := range t.Partitions {
					if len(led) == 0 || led[0].topic.Name != t.Topic || led[0].index != p.Partition {
						return errors.New("the offsets are not those asked for")
					}
					switch topic := led[0].topic; {
					case p.ErrorCode != 0:
						refusal = kerr.ErrorForCode(p.ErrorCode)
					case which == latestOffset:
						topic.ends[p.Partition] = p.Offset
					default:
						topic.starts[p.Partition] = p.Offset
					}
					led = led[1:]
				}
			}
		}
	}
	return refusal
}

func offsetsRequest(led []ledPartition, which int64) *kmsg.ListOffsetsRequest {
	req := &kmsg.ListOffsetsRequest{Version: 7, ReplicaID: debuggingReplica}
	for i, p := range led {
		if i == 0 || led[i-1].topic != p.topic {
			req.Topics = append(req.Topics, kmsg.ListOffsetsRequestTopic{Topic: p.topic.Name})
		}
		t := &req.Topics[len(req.Topics)-1]
		t.Partitions = append(t.Partitions, kmsg.ListOffsetsRequestTopicPartition{Partition: p.index, CurrentLeaderEpoch: -1, Timestamp: which})
	}
	return req
}

func (b *surveyedBroker) askGroups(conn net.Conn) error {
	list, err := ask[*kmsg.ListGroupsResponse](conn, &kmsg.ListGroupsRequest{Version: 5})
	if err != nil {
		return err
	}
	refusal := kerr.ErrorForCode(list.ErrorCode)
	for listed := range slices.Chunk(list.Groups, groupsAtOnce) {
		members, err := askMembers(conn, listed)
		if err != nil {
			return err
		}
		req := &kmsg.OffsetFetchRequest{Version: 8}
		for _, g := range listed {
			req.Groups = append(req.Groups, kmsg.OffsetFetchRequestGroup{Group: g.Group, MemberEpoch: -1})
		}
		resp, err := ask[*kmsg.OffsetFetchResponse](conn, req)
		if err != nil {
			return err
		}
		for _, g := range resp.Groups {
			refusal = cmp.Or(refusal, kerr.ErrorForCode(g.ErrorCode))
			if count, described := members[g.Group]; described && g.ErrorCode == 0 {
				b.groups = append(b.groups, surveyedGroup{name: g.Group, members: count, topics: g.Topics})
			}
		}
	}
	return refusal
}

// askMembers counts each group's members, and leaves out one that has gone meanwhile.
func askMembers(conn net.Conn, listed []kmsg.ListGroupsResponseGroup) (map[string]int, error) {
	members := map[string]int{}
	classic, consumer := &kmsg.DescribeGroupsRequest{Version: 5}, &kmsg.ConsumerGroupDescribeRequest{}
	for _, g := range listed {
		if g.GroupType == "consumer" {
			consumer.Groups = append(consumer.Groups, g.Group)
		} else {
			classic.Groups = append(classic.Groups, g.Group)
		}
	}
	classics, err := ask[*kmsg.DescribeGroupsResponse](conn, classic)
	if err != nil {
		return nil, err
	}
	for _, g := range classics.Groups {
		if g.ErrorCode == 0 {
			members[g.Group] = len(g.Members)
		}
	}
	consumers, err := ask[*kmsg.ConsumerGroupDescribeResponse](conn, consumer)
	if err != nil {
		return nil, err
	}
	for _, g := range consumers.Groups {
		if g.ErrorCode == 0 {
			members[g.Group] = len(g.Members)
		}
	}
	return members, nil
}
