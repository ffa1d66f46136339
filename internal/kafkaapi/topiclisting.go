package kafkaapi

import (
	"math"
	"slices"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/protocol"
)

// A topicListing is one topic of a Metadata reply.
type topicListing struct {
	ref     topicRef
	topic   *metadata.Topic // nil with an error
	code    protocol.ErrorCode
	leaders []node.Leadership
}

func (l *topicListing) find(topics *resolver) {
	var err *protocol.Error
	if l.topic, err = topics.topic(l.ref); err != nil {
		l.code = err.Code
	}
	if l.code != errcode.TopicAuthorizationFailed && !l.ref.byID && metadata.CheckName(l.ref.name) != nil {
		l.code = errcode.InvalidTopic
	}
}

// operations returns what the client may do to the topic, or could if it existed.
func (l *topicListing) operations(g *guard) int32 {
	switch {
	case l.topic != nil:
		return g.operations(topicOperations, onTopic, l.topic.Name)
	case l.ref.byID, l.code == errcode.TopicAuthorizationFailed, l.code == errcode.InvalidRequest:
		return math.MinInt32
	}
	return g.operations(topicOperations, onTopic, l.ref.name)
}

// internal reports whether the listing names a coordinators' topic that the client may see.
func (l *topicListing) internal() bool {
	return metadata.IsInternal(l.ref.name) && l.ref.name != metadata.TopicName && l.code != errcode.TopicAuthorizationFailed
}

func (l *topicListing) findLeaders(v *visit) {
	l.leaders = v.Leadership(l.topic)
	if slices.ContainsFunc(l.leaders, func(p node.Leadership) bool { return p.Epoch < 0 }) {
		v.expect()
		v.AwaitPrimaries(l.topic.ID, firstLeaderWait, func(error) {
			l.leaders = v.Leadership(l.topic)
			v.done()
		})
	}
}

// partition describes one partition. A leader that the client cannot dial is none.
func (l topicListing) partition(i int, cluster clusterView) kmsg.MetadataResponseTopicPartition {
	lead, placement := l.leaders[i], l.topic.Partitions[i]
	p := kmsg.MetadataResponseTopicPartition{Partition: int32(i), Leader: lead.Leader, LeaderEpoch: lead.Epoch, ISR: lead.InSync}
	p.Replicas = append(placement.Brokers(), placement.Leaving...)
	for _, id := range p.Replicas {
		if b := cluster.broker(id); b == nil || !b.up {
			p.OfflineReplicas = append(p.OfflineReplicas, id)
		}
	}
	if cluster.broker(lead.Leader) == nil {
		p.Leader = -1
	}
	return p
}

// locate fills in the leaders of n listings, and returns the cluster that those are in.
func (c *conn) locate(n int, listing func(i int) *topicListing) (clusterView, error) {
	var cluster clusterView // belongs to the loop until the visit is over
	err := c.visit(func(v *visit) {
		cluster = c.viewCluster(v)
		for i := range n {
			if l := listing(i); l.topic != nil {
				l.findLeaders(v)
			}
		}
	})
	if err != nil {
		return clusterView{}, err
	}
	return cluster, nil
}
