package kafkaapi

import (
	"context"
	"encoding/binary"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/internal/survey"
)

// relayTimeout bounds the wait for the metadata primary's description.
const relayTimeout = 5 * time.Second

func scanDescribeQuorum(s *scanner) {
	s.structs(func() {
		s.string()
		s.structs(func() { s.skip(4) })
	})
}

type quorumQuery struct {
	id     node.PartitionID
	status node.PartitionStatus
	err    error
}

// describeQuorum describes the replicas of any partition that this broker
// leads. In Kafka only the metadata partition has a quorum; here all do.
func (c *conn) describeQuorum(req *kmsg.DescribeQuorumRequest) (kmsg.Response, error) {
	var queries []quorumQuery
	topics := c.resolver()
	for _, t := range req.Topics {
		if t.Topic == metadata.TopicName || c.guard().check(onTopic, t.Topic) != nil {
			if err := c.guard().require(opDescribe, onCluster, ""); err != nil {
				return refuseWhole(req, err), nil
			}
		}
		for _, p := range t.Partitions {
			q := quorumQuery{id: node.MetadataID}
			if t.Topic != metadata.TopicName || p.Partition != 0 {
				_, q.id, q.err = topics.partition(topicRef{name: t.Topic}, p.Partition)
			}
			queries = append(queries, q)
		}
	}
	var cluster clusterView
	err := c.visit(func(v *visit) {
		cluster = c.viewCluster(v)
		for i := range queries {
			if q := &queries[i]; q.err == nil {
				v.expect()
				v.Describe(q.id, func(status node.PartitionStatus, err error) {
					q.status, q.err = status, err
					v.done()
				})
			}
		}
	})
	if err != nil {
		return nil, err
	}

	resp := req.ResponseKind().(*kmsg.DescribeQuorumResponse)
	resp.Nodes = cluster.quorumNodes()
	if len(queries) == 1 && queries[0].id == node.MetadataID && queries[0].err != nil {
		if resp.Topics = c.relayQuorum(req, cluster.status); resp.Topics != nil {
			return resp, nil
		}
	}
	now := time.Now()
	for _, t := range req.Topics {
		rt := kmsg.DescribeQuorumResponseTopic{Topic: t.Topic}
		for _, p := range t.Partitions {
			rt.Partitions = append(rt.Partitions, queries[0].describe(p.Partition, now))
			queries = queries[1:]
		}
		resp.Topics = append(resp.Topics, rt)
	}
	return resp, nil
}

// relayQuorum puts a question about the metadata partition to its primary, because Kafka's clients ask
// any broker and never another. It returns nil if there is no answer, and the client then tries again.
func (c *conn) relayQuorum(req *kmsg.DescribeQuorumRequest, status node.Status) []kmsg.DescribeQuorumResponseTopic {
	if c.opts.DialBroker == nil || c.fromBroker || status.Controller < 0 || status.Controller == status.ID {
		return nil
	}
	ctx, cancel := context.WithTimeout(c.alive, relayTimeout)
	defer cancel()
	primary, err := c.opts.DialBroker(ctx, status.Controller)
	if err != nil {
		return nil
	}
	context.AfterFunc(ctx, func() { _ = primary.Close() }) // nothing that was written matters
	resp, err := survey.Ask[*kmsg.DescribeQuorumResponse](primary, req)
	if err != nil {
		return nil
	}
	return resp.Topics
}

func (v clusterView) quorumNodes() (nodes []kmsg.DescribeQuorumResponseNode) {
	for _, b := range v.brokers {
		// Kafka has listeners' names in capitals, and its client refuses others.
		listener := kmsg.DescribeQuorumResponseNodeListener{Name: strings.ToUpper(b.Listener), Host: b.Host, Port: uint16(b.Port)}
		nodes = append(nodes, kmsg.DescribeQuorumResponseNode{NodeID: b.id, Listeners: []kmsg.DescribeQuorumResponseNodeListener{listener}})
	}
	return nodes
}

func (q quorumQuery) describe(partition int32, now time.Time) kmsg.DescribeQuorumResponseTopicPartition {
	p := kmsg.DescribeQuorumResponseTopicPartition{Partition: partition, LeaderID: -1, LeaderEpoch: -1, HighWatermark: -1}
	if q.err != nil {
		p.ErrorCode, p.ErrorMessage = statusOf(q.err)
		return p
	}
	p.LeaderID, p.LeaderEpoch, p.HighWatermark = q.status.Leader, q.status.Epoch, q.status.EndOffset
	for _, r := range q.status.Replicas {
		state := kmsg.NewDescribeQuorumResponseTopicPartitionReplicaState()
		state.ReplicaID, state.LogEndOffset = r.Broker, -1
		// The nonce tells a replica from its former self, as Kafka's directory id does.
		binary.BigEndian.PutUint64(state.ReplicaDirectoryID[8:], r.Nonce)
		if r.Broker == q.status.Leader {
			r.Answered, r.CaughtUp = true, now
		}
		if r.Answered {
			state.LogEndOffset, state.LastFetchTimestamp = r.EndOffset, now.UnixMilli()
		}
		if !r.CaughtUp.IsZero() {
			state.LastCaughtUpTimestamp = r.CaughtUp.UnixMilli()
		}
		if r.Voter {
			p.CurrentVoters = append(p.CurrentVoters, state)
		} else {
			p.Observers = append(p.Observers, state)
		}
	}
	return p
}
