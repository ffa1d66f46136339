package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kmsg"
)

var errNoGroup = errors.New("does not exist")

// A groupState is a group as its coordinator sees it, under either protocol.
type groupState struct {
	Name        string `json:"name"`
	Coordinator int32  `json:"coordinator"`
	State       string `json:"state"`
	// Protocol is "classic", or "consumer" for that of KIP-848.
	Protocol string `json:"protocol"`
	// ProtocolType is "consumer" for consumers, and empty for a group that has only ever held offsets.
	ProtocolType string        `json:"protocol_type"`
	Assignor     string        `json:"assignor"`
	Members      []groupMember `json:"members"`
}

type groupMember struct {
	ID         string            `json:"id"`
	InstanceID *string           `json:"instance_id"`
	ClientID   string            `json:"client_id"`
	Host       string            `json:"host"`
	Assignment []topicPartitions `json:"assignment"`
}

// group describes a group, which exists.
func (c *cluster) group(ctx context.Context, name string) (*groupState, error) {
	g := &groupState{Name: name, Members: []groupMember{}}
	err := c.atCoordinator(ctx, groupNamed(name), func(at coordinator) error {
		g.Coordinator = at.id
		// Each protocol has its own API, which denies that the other's groups exist.
		if err := g.describeConsumer(ctx, at); !errors.Is(err, errNoGroup) {
			return err
		}
		return g.describeClassic(ctx, at)
	})
	if errors.Is(err, errNoGroup) {
		return nil, fmt.Errorf("group %q %w", name, errNoGroup)
	}
	slices.SortFunc(g.Members, func(a, b groupMember) int { return cmp.Compare(a.ID, b.ID) })
	return g, err
}

func (g *groupState) describeConsumer(ctx context.Context, at coordinator) error {
	if known, err := at.supports(ctx, kmsg.ConsumerGroupDescribe); !known {
		return cmp.Or(err, errNoGroup)
	}
	req := kmsg.NewPtrConsumerGroupDescribeRequest()
	req.Groups = []string{g.Name}
	resp, err := req.RequestWith(ctx, at)
	if err != nil {
		return err
	}
	found, err := only(resp.Groups)
	if found.ErrorCode == kerr.GroupIDNotFound.Code || found.ErrorCode == kerr.UnsupportedVersion.Code {
		return errNoGroup
	}
	if err := cmp.Or(err, replyError(found.ErrorCode, found.ErrorMessage)); err != nil {
		return err
	}
	g.State, g.Protocol, g.ProtocolType, g.Assignor = found.State, "consumer", "consumer", found.AssignorName
	for _, m := range found.Members {
		var assigned []topicPartitions
		for _, t := range m.Assignment.TopicPartitions {
			assigned = append(assigned, topicPartitions{t.Topic, t.Partitions})
		}
		g.Members = append(g.Members, groupMember{m.MemberID, m.InstanceID, m.ClientID, m.ClientHost, sortPartitions(assigned)})
	}
	return nil
}

func (g *groupState) describeClassic(ctx context.Context, at coordinator) error {
	req := kmsg.NewPtrDescribeGroupsRequest()
	req.Groups = []string{g.Name}
	resp, err := req.RequestWith(ctx, at)
	if err != nil {
		return err
	}
	found, err := only(resp.Groups)
	if found.ErrorCode == kerr.GroupIDNotFound.Code || found.ErrorCode == 0 && found.State == "Dead" {
		return errNoGroup
	}
	if err := cmp.Or(err, replyError(found.ErrorCode, found.ErrorMessage)); err != nil {
		return err
	}
	g.State, g.Protocol, g.ProtocolType, g.Assignor = found.State, "classic", found.ProtocolType, found.Protocol
	for _, m := range found.Members {
		var assigned []topicPartitions
		// Other protocol types have their own formats, and a rebalancing member has no assignment.
		var decoded kmsg.ConsumerMemberAssignment
		if found.ProtocolType == "consumer" && decoded.ReadFrom(m.MemberAssignment) == nil {
			for _, t := range decoded.Topics {
				assigned = append(assigned, topicPartitions{t.Topic, t.Partitions})
			}
		}
		g.Members = append(g.Members, groupMember{m.MemberID, m.InstanceID, m.ClientID, m.ClientHost, sortPartitions(assigned)})
	}
	return nil
}

// requireIdle fails if the group has members, whose next commits would undo a change of its offsets.
func (c *cluster) requireIdle(ctx context.Context, name string) error {
	g, err := c.group(ctx, name)
	switch {
	case errors.Is(err, errNoGroup):
		return nil
	case err == nil && len(g.Members) > 0:
		m := g.Members[0]
		return groupInUse(name, fmt.Sprintf("%s, such as client %q on %s", count(len(g.Members), "member"), m.ClientID, m.Host))
	}
	return err
}

func groupInUse(name, members string) error {
	return fmt.Errorf("group %q has %s: stop its consumers, wait until 'logctl group describe' shows none, and try again", name, members)
}
