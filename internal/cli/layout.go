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

// A layout is one broker's word on where things are.
type layout struct {
	source  string           // that broker's address
	brokers map[int32]string // addresses, by id
	topics  []topicLayout    // by name
}

type topicLayout struct {
	name       string
	id         [16]byte
	internal   bool
	code       int16
	partitions []partitionLayout // by index
}

type partitionLayout struct {
	partitionID
	leader   int32
	replicas []int32
}

// layoutAt asks one broker about the named topics, or about all if names is nil.
func (c *cluster) layoutAt(ctx context.Context, addr string, names []string, create bool) (*layout, error) {
	req := kmsg.NewPtrMetadataRequest()
	req.AllowAutoTopicCreation = create
	if names != nil {
		req.Topics = []kmsg.MetadataRequestTopic{}
	}
	for _, name := range names {
		req.Topics = append(req.Topics, kmsg.MetadataRequestTopic{Topic: &name})
	}
	resp, err := req.RequestWith(ctx, c.broker(addr))
	if err != nil {
		return nil, err
	}
	if len(resp.Brokers) == 0 {
		return nil, fmt.Errorf("%s: it has not joined a cluster yet", addr)
	}
	if names != nil && len(resp.Topics) != len(names) {
		return nil, fmt.Errorf("%s: asked about %s, it describes %d", addr, count(len(names), "topic"), len(resp.Topics))
	}
	l := &layout{source: addr, brokers: map[int32]string{}}
	for _, b := range resp.Brokers {
		l.brokers[b.NodeID] = hostPort(b.Host, b.Port)
		c.learn(l.brokers[b.NodeID])
	}
	for _, t := range resp.Topics {
		topic := topicLayout{name: *cmp.Or(t.Topic, new("")), id: t.TopicID, internal: t.IsInternal, code: t.ErrorCode}
		for _, p := range t.Partitions {
			topic.partitions = append(topic.partitions, partitionLayout{partitionID{topic.name, p.Partition}, p.Leader, p.Replicas})
		}
		slices.SortFunc(topic.partitions, func(a, b partitionLayout) int { return cmp.Compare(a.index, b.index) })
		l.topics = append(l.topics, topic)
	}
	slices.SortFunc(l.topics, func(a, b topicLayout) int { return cmp.Compare(a.name, b.name) })
	return l, nil
}

func (c *cluster) layout(ctx context.Context, names []string, create bool) (*layout, error) {
	return askAny(ctx, c, func(ctx context.Context, addr string) (*layout, error) { return c.layoutAt(ctx, addr, names, create) })
}

var errNoTopic = errors.New("does not exist")

// topic returns the layout of one topic, which exists.
func (c *cluster) topic(ctx context.Context, name string, create bool) (*layout, topicLayout, error) {
	l, err := c.layout(ctx, []string{name}, create)
	if err == nil && create && l.topics[0].code == kerr.UnknownTopicOrPartition.Code {
		// The request that brings a deleted topic back does not show it.
		l, err = c.layout(ctx, []string{name}, create)
	}
	if err != nil {
		return nil, topicLayout{}, err
	}
	t := l.topics[0]
	switch t.code {
	case 0:
	case kerr.UnknownTopicOrPartition.Code:
		err = fmt.Errorf("topic %q %w", name, errNoTopic)
	case kerr.InvalidTopicException.Code:
		err = fmt.Errorf("%q cannot be a topic's name: use up to 249 ASCII letters, digits, '.', '_' and '-', "+
			"and differ from other topics in more than '.' and '_'", name)
	default:
		cause := kerr.ErrorForCode(t.code)
		if err = fmt.Errorf("topic %q: %w", name, cause); kerr.IsRetriable(cause) {
			err = passingError{err}
		}
	}
	return l, t, err
}

func (t topicLayout) refuseInternal() error {
	return fmt.Errorf("topic %q is internal, and only the brokers change it: see 'logctl group' and 'logctl txn'", t.name)
}

func (t topicLayout) checkPartition(index int32) error {
	if int(index) >= len(t.partitions) {
		return noPartition(t.name, index, len(t.partitions))
	}
	return nil
}

func noPartition(topic string, index int32, partitions int) error {
	return fmt.Errorf("topic %q has no partition %d: it has %s, numbered from 0", topic, index, count(partitions, "partition"))
}

// partitions returns some partitions of a topic as choose does, or without a topic all of the cluster's.
func (c *cluster) partitions(ctx context.Context, name string, indexes []int32) (l *layout, partitions []partitionLayout, err error) {
	if name != "" {
		l, topic, err := c.topic(ctx, name, false)
		if err == nil {
			partitions, err = topic.choose(indexes)
		}
		return l, partitions, err
	}
	if l, err = c.layout(ctx, nil, false); err != nil {
		return nil, nil, err
	}
	for _, t := range l.topics {
		partitions = append(partitions, t.partitions...)
	}
	return l, partitions, nil
}

// choose returns the partitions with these indexes, or all if there are none.
func (t topicLayout) choose(indexes []int32) ([]partitionLayout, error) {
	for _, index := range indexes {
		if err := t.checkPartition(index); err != nil {
			return nil, err
		}
	}
	return slices.DeleteFunc(slices.Clone(t.partitions), func(p partitionLayout) bool {
		return len(indexes) > 0 && !slices.Contains(indexes, p.index)
	}), nil
}

// describeCluster lists the registered brokers, up or not.
func (c *cluster) describeCluster(ctx context.Context, addr string) (*kmsg.DescribeClusterResponse, error) {
	req := kmsg.NewPtrDescribeClusterRequest()
	req.IncludeFencedBrokers = true
	resp, err := req.RequestWith(ctx, c.broker(addr))
	if err != nil {
		return nil, err
	}
	switch err = brokerError(resp.ErrorCode, resp.ErrorMessage); {
	case err != nil:
	case resp.Version < 2:
		err = errors.New("it is too old to list the brokers that are down")
	case resp.ClusterID == "" || len(resp.Brokers) == 0:
		err = errors.New("it has not joined a cluster yet")
	default:
		for _, b := range resp.Brokers {
			c.learn(hostPort(b.Host, b.Port))
		}
		return resp, nil
	}
	return nil, fmt.Errorf("%s: %w", addr, err)
}

func (l *layout) partition(id partitionID) (partitionLayout, bool) {
	for _, t := range l.topics {
		if t.name == id.topic && int(id.index) < len(t.partitions) {
			return t.partitions[id.index], true
		}
	}
	return partitionLayout{}, false
}
