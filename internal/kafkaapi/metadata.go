package kafkaapi

import (
	"crypto/rand"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/protocol"
)

const (
	autoCreateTimeout = 5 * time.Second
	// firstLeaderWait covers the moment between a new topic and the news of its
	// primaries. kafka-go gives up on a partition that shows no leader.
	firstLeaderWait = 500 * time.Millisecond
	// partitionInfoCost is about the memory that describing a partition takes.
	partitionInfoCost = 256
)

func scanMetadata(s *scanner) {
	s.structs(func() {
		s.since(10, 16)
		s.string()
	})
	s.since(4, 1)
	s.since(8, 1)
	if s.version <= 10 {
		s.since(8, 1)
	}
}

func (c *conn) metadata(req *kmsg.MetadataRequest) (kmsg.Response, error) {
	listings, err := c.listTopics(req)
	if err != nil {
		return nil, err
	}
	partitions := 0
	for _, l := range listings {
		if l.topic != nil {
			partitions += 1 + len(l.topic.Partitions)
		}
	}
	if err := c.reserve(partitions * partitionInfoCost); err != nil {
		return nil, err
	}
	cluster, err := c.locate(len(listings), func(i int) *topicListing { return &listings[i] })
	if err != nil {
		return nil, err
	}

	resp := req.ResponseKind().(*kmsg.MetadataResponse)
	leading := map[int32]bool{}
	for _, l := range listings {
		t := l.describe(req, cluster, leading)
		if req.IncludeTopicAuthorizedOperations {
			t.AuthorizedOperations = l.operations(c.guard())
		}
		resp.Topics = append(resp.Topics, t)
	}
	// A client cannot make sense of a leader that is not listed, even a dead one.
	for _, b := range cluster.brokers {
		if b.up || leading[b.id] {
			resp.Brokers = append(resp.Brokers, kmsg.MetadataResponseBroker{NodeID: b.id, Host: b.Host, Port: b.Port, Rack: b.rack})
		}
	}
	resp.ControllerID = cluster.controller()
	if id := cluster.id(); id != "" {
		resp.ClusterID = &id
	}
	if req.IncludeClusterAuthorizedOperations {
		resp.AuthorizedOperations = c.guard().operations(clusterOperations, onCluster, "")
	}
	return resp, nil
}

// listTopics finds the topics that req asks about, each once, and creates the
// missing ones if that is wanted.
func (c *conn) listTopics(req *kmsg.MetadataRequest) ([]topicListing, error) {
	var listings []topicListing
	topics := c.resolver()
	if req.Topics == nil || req.Version == 0 && len(req.Topics) == 0 {
		topics.freshen()
		if err := c.beginListing(); err != nil {
			return nil, err
		}
		for _, t := range topics.visible() {
			listings = append(listings, topicListing{topic: t})
		}
		return listings, nil
	}
	listed := make(map[topicRef]bool, len(req.Topics))
	for _, t := range req.Topics {
		l := topicListing{ref: topicRef{id: t.TopicID, byID: true}}
		if t.Topic != nil && (t.TopicID == metadata.TopicID{} || req.Version < 12) {
			l.ref = topicRef{name: *t.Topic}
		}
		if listed[l.ref] {
			continue
		}
		listed[l.ref] = true
		if l.ref.byID && req.Version < 12 {
			l.code = errcode.InvalidRequest
		} else {
			l.find(topics)
		}
		listings = append(listings, l)
	}
	if c.opts.AutoCreateTopics && (req.AllowAutoTopicCreation || req.Version < 4) {
		return listings, c.autoCreate(listings)
	}
	return listings, nil
}

func (c *conn) autoCreate(listings []topicListing) error {
	var orders []order
	var missing []*topicListing
	for i := range listings {
		if l := &listings[i]; l.code == errcode.UnknownTopicOrPartition && !metadata.IsInternal(l.ref.name) {
			if !c.guard().may(opCreate, onCluster, "") && c.guard().require(opCreate, onTopic, l.ref.name) != nil {
				l.code = errcode.TopicAuthorizationFailed
				continue
			}
			missing = append(missing, l)
			orders = append(orders, order{command: metadata.CreateTopic{ID: metadata.NewTopicID(rand.Read), Name: l.ref.name, Partitions: -1, ReplicationFactor: -1}})
		}
	}
	if len(orders) == 0 {
		return nil
	}
	if err := c.submit(orders, autoCreateTimeout, true); err != nil {
		return err
	}
	image := c.image()
	for i, l := range missing {
		// Whether this request created the topic or lost a race does not matter.
		switch err := orders[i].Err; {
		case l.ref.in(image) != nil && image.DeletedLately(l.ref.name):
			// Kafka never shows a topic to the request that creates it, and clients that wait for a
			// deletion rely on that. Other topics are shown at once, since some clients do not ask again.
		case l.ref.in(image) != nil:
			l.topic, l.code = l.ref.in(image), protocol.None
		case err == nil || err.Code == errcode.RequestTimedOut || err.Code == errcode.TopicAlreadyExists:
			l.code = errcode.LeaderNotAvailable
		default:
			l.code = err.Code
		}
	}
	return nil
}

// describe returns the topic's entry, and adds its leaders to leading.
func (l topicListing) describe(req *kmsg.MetadataRequest, cluster clusterView, leading map[int32]bool) kmsg.MetadataResponseTopic {
	t := kmsg.NewMetadataResponseTopic()
	if l.topic == nil {
		t.ErrorCode, t.TopicID, t.IsInternal = int16(l.code), l.ref.id, l.internal()
		if !l.ref.byID || req.Version < 12 {
			t.Topic = &l.ref.name
		}
		return t
	}
	t.Topic, t.TopicID, t.IsInternal = &l.topic.Name, l.topic.ID, l.topic.Internal()
	t.Partitions = make([]kmsg.MetadataResponseTopicPartition, len(l.topic.Partitions))
	for i := range t.Partitions {
		p := &t.Partitions[i]
		switch *p = l.partition(i, cluster); {
		case p.Leader >= 0:
			leading[p.Leader] = true
		case l.leaders[i].Leader >= 0 && req.Version >= 6:
			p.ErrorCode = int16(errcode.ListenerNotFound)
		default:
			p.ErrorCode = int16(errcode.LeaderNotAvailable)
		}
	}
	return t
}
