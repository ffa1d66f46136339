package kafkaapi

import (
	"slices"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/protocol"
)

// A leaderHint tells a client that has asked the wrong broker where to go, which
// spares it a Metadata request and the pause before that (KIP-951).
type leaderHint struct {
	partitionRef
	// fenced is set if only the client's epoch was wrong, so that this broker may be the leader.
	fenced bool
	// These point into the reply.
	leader, epoch *int32
}

// giveHints fills in those whose leaders are known and up, and returns those brokers.
func (c *conn) giveHints(hints []leaderHint) (named []brokerView, err error) {
	if len(hints) == 0 {
		return nil, nil
	}
	var cluster clusterView
	leaders := map[topicRef][]node.Leadership{}
	err = c.visit(func(v *visit) {
		cluster = c.viewCluster(v)
		for _, h := range hints {
			if topic := h.topic.in(v.Image()); topic != nil && leaders[h.topic] == nil {
				leaders[h.topic] = v.Leadership(topic)
			}
		}
	})
	if err != nil {
		return nil, err
	}
	for _, h := range hints {
		if int(h.partition) >= len(leaders[h.topic]) {
			continue
		}
		// During a view change the last leader is still on record. Naming it would have the client retry without a pause.
		lead := leaders[h.topic][h.partition]
		b := cluster.broker(lead.Leader)
		if b == nil || !b.up || b.id == cluster.status.ID && !h.fenced {
			continue
		}
		if *h.leader, *h.epoch = lead.Leader, lead.Epoch; !slices.ContainsFunc(named, func(other brokerView) bool { return other.id == b.id }) {
			named = append(named, *b)
		}
	}
	return named, nil
}

func (c *conn) hintProducer(resp *kmsg.ProduceResponse) error {
	var hints []leaderHint
	for _, t := range resp.Topics {
		for i := range t.Partitions {
			if p := &t.Partitions[i]; resp.Version >= 10 && p.ErrorCode == int16(protocol.NotLeaderOrFollower) {
				ref := partitionRef{topicRef{t.Topic, t.TopicID, resp.Version >= 13}, p.Partition}
				hints = append(hints, leaderHint{ref, false, &p.CurrentLeader.LeaderID, &p.CurrentLeader.LeaderEpoch})
			}
		}
	}
	named, err := c.giveHints(hints)
	for _, b := range named {
		resp.Brokers = append(resp.Brokers, kmsg.ProduceResponseBroker{NodeID: b.id, Host: b.Host, Port: b.Port, Rack: b.rack})
	}
	return err
}

func (c *conn) hintConsumer(resp *kmsg.FetchResponse) error {
	var hints []leaderHint
	for _, t := range resp.Topics {
		for i := range t.Partitions {
			p := &t.Partitions[i]
			if fenced := p.ErrorCode == int16(errcode.FencedLeaderEpoch); resp.Version >= 16 && (fenced || p.ErrorCode == int16(protocol.NotLeaderOrFollower)) {
				ref := partitionRef{topicRef{id: t.TopicID, byID: true}, p.Partition}
				hints = append(hints, leaderHint{ref, fenced, &p.CurrentLeader.LeaderID, &p.CurrentLeader.LeaderEpoch})
			}
		}
	}
	named, err := c.giveHints(hints)
	for _, b := range named {
		resp.Brokers = append(resp.Brokers, kmsg.FetchResponseBroker{NodeID: b.id, Host: b.Host, Port: b.Port, Rack: b.rack})
	}
	return err
}
