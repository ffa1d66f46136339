package cli

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/kafkaapi/ownapi"
)

// viewChangeWait is how long a partition may lack a primary before it counts as offline.
const viewChangeWait = 1500 * time.Millisecond

const minInSyncConfig = "min.insync.replicas"

var metadataID = partitionID{topic: metadataTopic}

func (id partitionID) String() string { return fmt.Sprintf("%s/%d", id.topic, id.index) }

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

func listIDs(ids []int32) string {
	words := make([]string, len(ids))
	for i, id := range ids {
		words[i] = strconv.Itoa(int(id))
	}
	return orDash(strings.Join(words, ","))
}

// listSome names the first few of many things.
func listSome(names []string) string {
	const shown = 3
	if len(names) > shown {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:shown], ", "), len(names)-shown)
	}
	return strings.Join(names, ", ")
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

type reassignments = map[partitionID]kmsg.ListPartitionReassignmentsResponseTopicPartition

func (c *cluster) reassignmentsAt(ctx context.Context, addr string) (reassignments, error) {
	req := kmsg.NewPtrListPartitionReassignmentsRequest()
	req.TimeoutMillis = c.commandMillis()
	resp, err := req.RequestWith(ctx, c.broker(addr))
	if err != nil {
		return nil, err
	}
	moving := reassignments{}
	for _, t := range resp.Topics {
		for _, p := range t.Partitions {
			moving[partitionID{t.Topic, p.Partition}] = p
		}
	}
	return moving, replyError(resp.ErrorCode, resp.ErrorMessage)
}

// A disk is what a broker says of its data directory. A total below 1 is unknown.
type disk struct {
	total, usable int64
	sizes         map[partitionID]int64
}

// disks has no entry for a broker that does not answer.
type disks map[int32]disk

func (c *cluster) disks(ctx context.Context, brokers map[int32]string) disks {
	return askEach(brokers, func(addr string) (disk, error) {
		resp, err := kmsg.NewPtrDescribeLogDirsRequest().RequestWith(ctx, c.broker(addr))
		if err != nil {
			return disk{}, err
		}
		dir, err := only(resp.Dirs)
		d := disk{dir.TotalBytes, dir.UsableBytes, map[partitionID]int64{}}
		for _, t := range dir.Topics {
			for _, p := range t.Partitions {
				d.sizes[partitionID{t.Topic, p.Partition}] = p.Size
			}
		}
		return d, err
	})
}

// size is that of a partition's largest replica.
func (all disks) size(id partitionID) (size int64) {
	for _, d := range all {
		size = max(size, d.sizes[id])
	}
	return size
}

// askEach asks brokers at once, and returns the good answers.
func askEach[K comparable, T any](addrs map[K]string, ask func(addr string) (T, error)) map[K]T {
	answers := map[K]T{}
	var mu sync.Mutex
	var wg sync.WaitGroup
	for key, addr := range addrs {
		wg.Go(func() {
			if answer, err := ask(addr); err == nil {
				mu.Lock()
				defer mu.Unlock()
				answers[key] = answer
			}
		})
	}
	wg.Wait()
	return answers
}

// minInSync returns min.insync.replicas by topic.
func (c *cluster) minInSync(ctx context.Context, partitions []surveyedPartition) (map[string]int, error) {
	const topicsPerRequest = 1000
	var resources []kmsg.DescribeConfigsRequestResource
	for i, p := range partitions {
		if i == 0 || p.topic != partitions[i-1].topic {
			resources = append(resources, kmsg.DescribeConfigsRequestResource{ResourceType: kmsg.ConfigResourceTypeTopic, ResourceName: p.topic, ConfigNames: []string{minInSyncConfig}})
		}
	}
	least := map[string]int{}
	for some := range slices.Chunk(resources, topicsPerRequest) {
		resp, err := askAny(ctx, c, func(ctx context.Context, addr string) (*kmsg.DescribeConfigsResponse, error) {
			return (&kmsg.DescribeConfigsRequest{Resources: some}).RequestWith(ctx, c.broker(addr))
		})
		if err != nil {
			return nil, err
		}
		for _, r := range resp.Resources {
			config, missing := only(r.Configs)
			if err = cmp.Or(brokerError(r.ErrorCode, r.ErrorMessage), missing); err == nil {
				least[r.ResourceName], err = strconv.Atoi(*cmp.Or(config.Value, new("1")))
			}
			if err != nil {
				return nil, fmt.Errorf("%s of topic %q: %w", minInSyncConfig, r.ResourceName, err)
			}
		}
	}
	return least, nil
}
