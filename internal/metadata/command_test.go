package metadata

import (
	"math"
	"strings"
	"testing"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

func TestDefaultsFollowTheClusterSize(t *testing.T) {
	for brokers, want := range map[int]int16{1: 1, 2: 2, 3: 3, 5: 3} {
		h := newHarness(t, brokers)
		c := h.topic("orders", -1, -1)
		equal(t, "result", h.must(c), Result{Topic: c.ID, Partitions: 1, ReplicationFactor: want})
	}
}

func TestNewPartitionNamesItsFoundersAndItsRecord(t *testing.T) {
	h := newHarness(t, 3)
	topic := h.create(h.assigned("orders", []int32{2, 3}, []int32{3, 1}))
	equal(t, "partitions", topic.Partitions, []Placement{
		{Replicas: []Replica{{2, 102}, {3, 103}}, Version: 1, Created: 4},
		{Replicas: []Replica{{3, 103}, {1, 101}}, Version: 1, Created: 5},
	})
	equal(t, "next offset", h.Image().Next(), 6)
}

func TestCreateTopicRefusesWithKafkasCodes(t *testing.T) {
	h := newHarness(t, 3)
	taken := h.create(h.topic("a.b", 1, 1))
	h.down = []int32{3}
	with := func(c CreateTopic, change func(*CreateTopic)) CreateTopic {
		change(&c)
		return c
	}
	for want, commands := range map[protocol.ErrorCode][]CreateTopic{
		errcode.InvalidTopic: {
			with(h.topic("x", 1, 1), func(c *CreateTopic) { c.Name = "" }),
			h.topic(".", 1, 1), h.topic("..", 1, 1), h.topic("a/b", 1, 1), h.topic("é", 1, 1), h.topic("a\x00", 1, 1),
			h.topic(strings.Repeat("x", 250), 1, 1), h.topic("a_b", 1, 1), h.topic("__consumer.offsets", 1, 1),
		},
		errcode.TopicAlreadyExists: {h.topic("a.b", 1, 1), with(h.topic("a.b", 1, 1), func(c *CreateTopic) { c.ValidateOnly = true })},
		errcode.InvalidRequest: {
			h.topic("__consumer_offsets", 1, 1), h.topic("__transaction_state", 1, 1), h.topic(TopicName, 1, 1),
			with(h.assigned("x", []int32{1}), func(c *CreateTopic) { c.Partitions = 1 }),
			with(h.assigned("x", []int32{1}), func(c *CreateTopic) { c.ReplicationFactor = 1 }),
			with(h.topic("x", 1, 1), func(c *CreateTopic) { c.ID = taken.ID }),
			with(h.topic("x", 1, 1), func(c *CreateTopic) { c.ID = LogTopicID }),
			with(h.topic("x", 1, 1), func(c *CreateTopic) { c.ID = TopicID{} }),
		},
		errcode.InvalidPartitions:        {h.topic("x", 0, 1), h.topic("x", -2, 1)},
		errcode.InvalidReplicationFactor: {h.topic("x", 1, 0), h.topic("x", 1, -2), h.topic("x", 1, 4)},
		errcode.InvalidReplicaAssignment: {
			h.assigned("x", []int32{}), h.assigned("x", []int32{1, 1}), h.assigned("x", []int32{9}),
			h.assigned("x", []int32{1}, []int32{1, 2}), h.assigned("x", []int32{3}),
		},
		errcode.InvalidConfig:   {with(h.topic("x", 1, 1), func(c *CreateTopic) { c.Configs = map[string]string{"compression.type": "foo"} })},
		errcode.PolicyViolation: {h.topic("x", math.MaxInt32, 3), h.topic("x", 100_001, 3), h.topic("x", MaxPartitions+1, 1)},
	} {
		for _, c := range commands {
			h.mustFail(c, want)
		}
	}
	h.must(h.topic(strings.Repeat("x", 249), 1, 1))
}

func TestValidateOnlyWritesNothing(t *testing.T) {
	h := newHarness(t, 3)
	c := h.topic("orders", 4, -1)
	c.ValidateOnly = true
	equal(t, "result", h.mustDoNothing(c), Result{Topic: c.ID, Partitions: 4, ReplicationFactor: 3})

	id := h.create(h.topic("orders", 1, 1)).ID
	h.mustDoNothing(CreatePartitions{Token: 1, Topic: id, Count: 2, ValidateOnly: true})
	h.mustDoNothing(AlterConfigs{Topic: id, Changes: []ConfigChange{{Name: "retention.ms", Value: "1"}}, ValidateOnly: true})
}

func TestRetriedCreateNeverResurrectsATopic(t *testing.T) {
	h := newHarness(t, 3)
	c := h.topic("orders", 2, 3)
	first := h.must(c)
	equal(t, "the retry's result", h.mustDoNothing(c), first)

	h.must(DeleteTopic{c.ID})
	h.mustDoNothing(DeleteTopic{c.ID})
	h.mustDoNothing(c)
	if m := h.Image(); m.Topic("orders") != nil || m.TopicByID(c.ID) != nil || !m.Deleted(c.ID) {
		t.Fatal("the topic is not gone")
	}

	again := h.create(h.topic("orders", 1, 1))
	h.mustDoNothing(DeleteTopic{c.ID})
	equal(t, "the name's topic", h.Image().Topic("orders"), again)
	h.mustFail(DeleteTopic{TopicID{9}}, errcode.UnknownTopicID)
	h.mustFail(DeleteTopic{LogTopicID}, errcode.InvalidRequest)
}

func TestCreatePartitions(t *testing.T) {
	h := newHarness(t, 3)
	before := h.create(h.topic("orders", 2, 2))
	id := before.ID
	h.mustFail(CreatePartitions{Topic: id, Count: 2}, errcode.InvalidPartitions)
	h.mustFail(CreatePartitions{Token: 7, Topic: id, Count: -1}, errcode.InvalidPartitions)
	h.mustFail(CreatePartitions{Token: 7, Topic: id, Count: math.MaxInt32}, errcode.PolicyViolation)
	h.mustFail(CreatePartitions{Token: 7, Topic: TopicID{9}, Count: 3}, errcode.UnknownTopicOrPartition)
	for _, assignment := range [][][]int32{{}, {{1}}, {{1, 9}}, {{1, 2}, {2, 3}}} {
		h.mustFail(CreatePartitions{Token: 7, Topic: id, Count: 3, Assignment: assignment}, errcode.InvalidReplicaAssignment)
	}

	grow := CreatePartitions{Token: 7, Topic: id, Count: 3, Assignment: [][]int32{{3, 1}}}
	h.must(grow)
	h.must(AlterConfigs{Topic: id, Changes: []ConfigChange{{Name: "retention.ms", Value: "1"}}})
	equal(t, "the retry's count", h.mustDoNothing(grow).Partitions, 3)
	h.mustFail(CreatePartitions{Token: 8, Topic: id, Count: 3}, errcode.InvalidPartitions)
	after := h.Image().TopicByID(id)
	equal(t, "the old partitions", after.Partitions[:2], before.Partitions)
	equal(t, "the new partition", after.Partitions[2].Brokers(), []int32{3, 1})
}

func TestRegisterBrokerIgnoresRepeatsAndLateCopies(t *testing.T) {
	h := newHarness(t, 0)
	b := Broker{ID: 0, Directory: 5, Start: 2, Rack: "a", PeerAddr: "h:1", Endpoints: []Endpoint{{"default", "h", 2}}}
	h.must(RegisterBroker{b})
	h.mustDoNothing(RegisterBroker{b})
	h.mustDoNothing(RegisterBroker{Broker{ID: 0, Directory: 5, Start: 1}})
	equal(t, "brokers", h.Image().Brokers(), []Broker{b})

	wiped := Broker{ID: 0, Directory: 6, Start: 1}
	h.must(RegisterBroker{wiped})
	equal(t, "brokers", h.Image().Brokers(), []Broker{wiped})
	h.mustFail(RegisterBroker{Broker{ID: -1}}, errcode.InvalidRequest)
}

func TestProducerIDRangesNeverOverlap(t *testing.T) {
	h := newHarness(t, 1)
	equal(t, "first range", h.must(AllocateProducerIDs{1000}).FirstProducerID, 0)
	equal(t, "second range", h.must(AllocateProducerIDs{5}).FirstProducerID, 1000)
	h.mustFail(AllocateProducerIDs{0}, errcode.InvalidRequest)
	h.mustFail(AllocateProducerIDs{math.MaxInt64}, errcode.InvalidRequest)
	h.mustDoNothing(Sync{})
}

func TestReassignAndSettle(t *testing.T) {
	h := newHarness(t, 5)
	topic := h.create(h.assigned("orders", []int32{1, 2, 3}))
	id, created := topic.ID, topic.Partitions[0].Created
	placement := func() Placement { return h.Image().TopicByID(id).Partitions[0] }

	move := Reassign{Topic: id, Replicas: []int32{4, 3, 2}}
	h.must(move)
	h.mustDoNothing(move)
	founders := []Replica{{1, 101}, {2, 102}, {3, 103}}
	equal(t, "placement", placement(), Placement{[]Replica{{4, 0}, {3, 103}, {2, 102}}, []int32{1}, true, 2, created, founders, []int32{1, 2, 3}, 0})

	// Broker 1 comes back, but no longer as a founder.
	h.must(Reassign{Topic: id, Replicas: []int32{1, 2}})
	equal(t, "placement", placement(), Placement{[]Replica{{1, 0}, {2, 102}}, []int32{4, 3}, true, 3, created, founders, []int32{1, 2, 3}, 0})

	h.mustDoNothing(Settle{Topic: id, Version: 2})
	h.must(Settle{Topic: id, Version: 3})
	h.mustDoNothing(Settle{Topic: id, Version: 3})
	h.mustDoNothing(Settle{Topic: id, Partition: 1, Version: 3})
	equal(t, "placement", placement(), Placement{[]Replica{{1, 0}, {2, 102}}, nil, false, 3, created, nil, nil, 0})

	h.mustFail(Reassign{Topic: id, Partition: -1, Replicas: []int32{1}}, errcode.UnknownTopicOrPartition)
	h.mustFail(Reassign{Topic: id, Replicas: []int32{1, 1}}, errcode.InvalidReplicaAssignment)
	h.mustFail(Reassign{Topic: id}, errcode.InvalidReplicaAssignment)
}

func TestReplicaLimitCountsEveryWayIn(t *testing.T) {
	h := newHarness(t, 2)
	h.env.MaxReplicas = 3
	full := h.create(h.assigned("full", []int32{1}, []int32{1}, []int32{1}))
	other := h.create(h.topic("other", 2, 1))
	equal(t, "brokers", [][]int32{other.Partitions[0].Brokers(), other.Partitions[1].Brokers()}, [][]int32{{2}, {2}})

	h.mustFail(h.topic("", 1, 2), errcode.PolicyViolation)
	h.mustFail(h.assigned("", []int32{1}), errcode.PolicyViolation)
	h.mustFail(CreatePartitions{Token: 1, Topic: other.ID, Count: 4}, errcode.PolicyViolation)
	h.mustFail(Reassign{Topic: other.ID, Replicas: []int32{1}}, errcode.PolicyViolation)

	h.must(DeleteTopic{full.ID})
	h.must(h.topic("", 1, 2))
}
