package survey

import (
	"cmp"
	"net"
	"slices"
	"strings"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// Group is a group of either protocol, as its coordinator describes it.
type Group struct {
	Name, Type, State, Assignor string
	Coordinator                 int32
	Members                     []Member
	Topics                      []GroupTopic
}

// GroupTopic is a group's commits in one topic.
type GroupTopic struct {
	Name    string
	Commits []Commit
	// Lag is the sum of the lags that are known, or Unknown if none is. Partial says that some is not.
	Lag     int64
	Partial bool
}

// Commit is a group's offset in one partition.
type Commit struct {
	Partition int32
	Offset    int64
}

// Member is a member of a group.
type Member struct {
	ID, ClientID, Host string
	Instance           *string

	assigned []kmsg.AssignmentTopicPartition
	encoded  []byte // what the leader of a classic group of consumers assigned
}

// Assigned returns the member's partitions by topic. A classic group's are whatever its
// leader wrote, so they need not exist.
func (m *Member) Assigned() map[string][]int32 {
	byTopic := map[string][]int32{}
	for _, t := range m.assigned {
		byTopic[t.Topic] = t.Partitions
	}
	var classic kmsg.ConsumerMemberAssignment
	if len(m.encoded) > 0 && classic.ReadFrom(m.encoded) == nil {
		for _, t := range classic.Topics {
			byTopic[t.Topic] = append(byTopic[t.Topic], t.Partitions...)
		}
	}
	return byTopic
}

func (b *Broker) askGroups(conn net.Conn) error {
	list, err := Ask[*kmsg.ListGroupsResponse](conn, &kmsg.ListGroupsRequest{Version: 5})
	if err != nil {
		return err
	}
	refusal := kerr.ErrorForCode(list.ErrorCode)
	for listed := range slices.Chunk(list.Groups, groupsAtOnce) {
		described, err := describeGroups(conn, listed)
		if err != nil {
			return err
		}
		req := &kmsg.OffsetFetchRequest{Version: 8}
		for _, g := range listed {
			req.Groups = append(req.Groups, kmsg.OffsetFetchRequestGroup{Group: g.Group, MemberEpoch: -1})
		}
		resp, err := Ask[*kmsg.OffsetFetchResponse](conn, req)
		if err != nil {
			return err
		}
		for _, offsets := range resp.Groups {
			refusal = cmp.Or(refusal, kerr.ErrorForCode(offsets.ErrorCode))
			if g := described[offsets.Group]; g != nil && offsets.ErrorCode == 0 {
				g.Coordinator, g.Topics = b.ID, commitsOf(offsets.Topics)
				b.groups = append(b.groups, g)
			}
		}
	}
	return refusal
}

func commitsOf(fetched []kmsg.OffsetFetchResponseGroupTopic) []GroupTopic {
	topics := make([]GroupTopic, len(fetched))
	for i, t := range fetched {
		topics[i] = GroupTopic{Name: t.Topic, Commits: make([]Commit, 0, len(t.Partitions)), Lag: Unknown}
		for _, p := range t.Partitions {
			if p.ErrorCode == 0 && p.Offset >= 0 {
				topics[i].Commits = append(topics[i].Commits, Commit{p.Partition, p.Offset})
			}
		}
	}
	return topics
}

// describeGroups leaves out a group that has gone meanwhile.
func describeGroups(conn net.Conn, listed []kmsg.ListGroupsResponseGroup) (map[string]*Group, error) {
	groups := map[string]*Group{}
	classic, consumer := &kmsg.DescribeGroupsRequest{Version: 5}, &kmsg.ConsumerGroupDescribeRequest{}
	for _, g := range listed {
		if g.GroupType == "consumer" {
			consumer.Groups = append(consumer.Groups, g.Group)
		} else {
			classic.Groups = append(classic.Groups, g.Group)
		}
	}
	classics, err := Ask[*kmsg.DescribeGroupsResponse](conn, classic)
	if err != nil {
		return nil, err
	}
	for _, d := range classics.Groups {
		if d.ErrorCode != 0 {
			continue
		}
		g := &Group{Name: d.Group, Type: "classic", State: d.State, Assignor: d.Protocol}
		for _, m := range d.Members {
			member := Member{ID: m.MemberID, ClientID: m.ClientID, Host: m.ClientHost, Instance: m.InstanceID}
			if d.ProtocolType == "consumer" {
				member.encoded = m.MemberAssignment
			}
			g.Members = append(g.Members, member)
		}
		groups[g.Name] = g
	}
	consumers, err := Ask[*kmsg.ConsumerGroupDescribeResponse](conn, consumer)
	if err != nil {
		return nil, err
	}
	for _, d := range consumers.Groups {
		if d.ErrorCode != 0 {
			continue
		}
		g := &Group{Name: d.Group, Type: "consumer", State: d.State, Assignor: d.AssignorName}
		for _, m := range d.Members {
			g.Members = append(g.Members, Member{ID: m.MemberID, ClientID: m.ClientID, Host: m.ClientHost, Instance: m.InstanceID, assigned: m.Assignment.TopicPartitions})
		}
		groups[g.Name] = g
	}
	return groups, nil
}

// gatherGroups lists the brokers' groups, once the offsets are in, with their lags.
func (v *Survey) gatherGroups() {
	for _, b := range v.Brokers {
		v.Groups, b.groups, b.led = append(v.Groups, b.groups...), nil, nil
	}
	slices.SortFunc(v.Groups, func(a, b *Group) int { return strings.Compare(a.Name, b.Name) })
	// Two brokers can report a group whose coordinator is moving.
	v.Groups = slices.CompactFunc(v.Groups, func(a, b *Group) bool { return a.Name == b.Name })
	for _, g := range v.Groups {
		for i := range g.Topics {
			if t := v.Topic(g.Topics[i].Name); t != nil {
				g.Topics[i].addLags(t)
			}
		}
	}
}

func (g *GroupTopic) addLags(t *Topic) {
	for _, c := range g.Commits {
		if lag := t.Lag(c.Partition, c.Offset); lag == Unknown {
			g.Partial = true
		} else {
			g.Lag = max(g.Lag, 0) + lag
		}
	}
}
