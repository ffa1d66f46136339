package cli

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/kafkaapi/ownapi"
)

// viewChangeWait is how long a partition may lack a primary before it counts as offline.
const viewChangeWait = 1500 * time.Millisecond

// A survey is the state of all brokers and partitions, from which operations are planned.
type survey struct {
	brokers    []surveyedBroker    // by id
	partitions []surveyedPartition // by topic and index
	metadata   surveyedPartition   // its replicas are the brokers that should vote
}

type surveyedBroker struct {
	ownapi.Broker
	addr string
}

type surveyedPartition struct {
	partitionLayout
	reassignment
	quorum outcome[quorum]
}

// A reassignment is empty unless its partition is moving.
type reassignment struct {
	moving           bool
	adding, removing []int32
}

// goal returns the replicas that the partition has once it has stopped moving.
func (p surveyedPartition) goal() []int32 { return without(p.replicas, p.removing) }

// inSync returns the brokers whose replicas are caught-up voters.
func (p surveyedPartition) inSync() []int32 {
	brokers := []int32{}
	for _, id := range p.members() {
		if p.quorum.err == nil && stateOf(p.quorum.value, id) == stateInSync {
			brokers = append(brokers, id)
		}
	}
	return brokers
}

// members includes voters that are no longer assigned.
func (p surveyedPartition) members() []int32 {
	brokers := slices.Clone(p.replicas)
	for _, voter := range p.quorum.value.CurrentVoters {
		if !slices.Contains(brokers, voter.ReplicaID) {
			brokers = append(brokers, voter.ReplicaID)
		}
	}
	return brokers
}

func (p surveyedPartition) offline() bool { return p.quorum.err != nil }

func (p surveyedPartition) underReplicated() bool {
	return len(without(without(p.replicas, p.adding), p.inSync())) > 0
}

func (p surveyedPartition) ledBy(id int32) bool { return !p.offline() && p.quorum.value.LeaderID == id }

func without(ids, gone []int32) []int32 {
	return slices.DeleteFunc(append([]int32{}, ids...), func(id int32) bool { return slices.Contains(gone, id) })
}

// all puts the metadata partition before the others.
func (s *survey) all() []surveyedPartition {
	return append([]surveyedPartition{s.metadata}, s.partitions...)
}

func (s *survey) broker(id int32) (surveyedBroker, error) {
	var ids []int32
	for _, b := range s.brokers {
		if ids = append(ids, b.ID); b.ID == id {
			return b, nil
		}
	}
	return surveyedBroker{}, fmt.Errorf("broker %d is not in the cluster, whose brokers are %s", id, listIDs(ids))
}

// up returns the addresses of the brokers that the cluster hears.
func (s *survey) up() map[int32]string {
	addrs := map[int32]string{}
	for _, b := range s.brokers {
		if b.Up && b.addr != "" {
			addrs[b.ID] = b.addr
		}
	}
	return addrs
}

// choose returns some partitions of a topic, or without a topic all but the metadata partition.
func (s *survey) choose(topic string, indexes []int32) ([]surveyedPartition, error) {
	if topic == "" {
		return slices.Clone(s.partitions), nil
	}
	found := slices.DeleteFunc(s.all(), func(p surveyedPartition) bool { return p.topic != topic })
	if len(found) == 0 {
		return nil, fmt.Errorf("topic %q %w", topic, errNoTopic)
	}
	for _, index := range indexes {
		if int(index) >= len(found) {
			return nil, noPartition(topic, index, len(found))
		}
	}
	return slices.DeleteFunc(found, func(p surveyedPartition) bool { return len(indexes) > 0 && !slices.Contains(indexes, p.index) }), nil
}

// survey needs no majority of anything, and fails only if no broker answers, or the user may not ask.
func (c *cluster) survey(ctx context.Context) (*survey, error) {
	if err := c.requireOverview(ctx); err != nil {
		return nil, err
	}
	for began := time.Now(); ; {
		roll, err := askAny(ctx, c, c.describeCluster)
		if err != nil {
			return nil, err
		}
		s, err := c.surveyFrom(ctx, roll)
		settled := err == nil && !slices.ContainsFunc(s.all(), surveyedPartition.offline)
		if settled || isDenial(err) || time.Since(began) > viewChangeWait || !pause(ctx, retryDelay) {
			return s, cmp.Or(ctx.Err(), err)
		}
	}
}

// surveyFrom takes its lists from the metadata's primary if a majority confirms
// one, since any other broker's may be old. Without one it knows of no moves.
func (c *cluster) surveyFrom(ctx context.Context, roll *kmsg.DescribeClusterResponse) (*survey, error) {
	s := &survey{metadata: surveyedPartition{partitionLayout: partitionLayout{partitionID: metadataID, leader: roll.ControllerID}}}
	addrs, source := map[int32]string{}, c.known()[0]
	for _, b := range roll.Brokers {
		addrs[b.NodeID] = hostPort(b.Host, b.Port)
	}
	var moving reassignments
	var err error
	if s.metadata.quorum = c.quorums(ctx, &layout{brokers: addrs}, []partitionLayout{s.metadata.partitionLayout})[metadataID]; !s.metadata.offline() {
		source = addrs[roll.ControllerID]
		if moving, err = c.reassignmentsAt(ctx, source); err != nil {
			return nil, err
		}
	}
	if isDenial(s.metadata.quorum.err) {
		return nil, s.metadata.quorum.err
	}
	// In this order, a move that ends meanwhile still shows as one.
	l, err := c.layoutAt(ctx, source, nil, false)
	if err != nil {
		return nil, err
	}
	duties, err := c.brokersAt(ctx, source)
	if err != nil {
		return nil, err
	}
	for _, b := range duties.Brokers {
		if s.brokers = append(s.brokers, surveyedBroker{b, addrs[b.ID]}); b.Voter {
			s.metadata.replicas = append(s.metadata.replicas, b.ID)
		}
	}
	var partitions []partitionLayout
	for _, t := range l.topics {
		partitions = append(partitions, t.partitions...)
	}
	quorums := c.quorums(ctx, &layout{brokers: s.up()}, partitions)
	for _, p := range partitions {
		found := surveyedPartition{partitionLayout: p, quorum: quorums[p.partitionID]}
		if m, ok := moving[p.partitionID]; ok {
			found.replicas, found.reassignment = m.Replicas, reassignment{true, m.AddingReplicas, m.RemovingReplicas}
		}
		s.partitions = append(s.partitions, found)
	}
	return s, nil
}

// requireOverview fails for a user from whom topics are hidden. A verdict on the whole
// cluster that left those out could have a broker stopped which they cannot spare.
func (c *cluster) requireOverview(ctx context.Context) error {
	if c.hasOverview.Load() {
		return nil
	}
	// No topic can have this name, and only an ACL for all topics matches it.
	l, err := c.layout(ctx, []string{"*"}, false)
	if err != nil {
		return err
	}
	if l.topics[0].code == kerr.TopicAuthorizationFailed.Code {
		return wordedError{kerr.TopicAuthorizationFailed, "this command needs the right to describe every topic, by an ACL for topic *"}
	}
	c.hasOverview.Store(true)
	return nil
}
