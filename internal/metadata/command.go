package metadata

import (
	"github.com/viewlog/viewlog/internal/wire"
	"github.com/viewlog/viewlog/protocol"
)

// Command is a request to change the metadata. Its types are all in this package.
type Command interface {
	execute(*State, Env) ([]protocol.Record, Result)
	write(*wire.Writer)
}

// Env is what the primary knows beyond the log.
type Env struct {
	// Up reports whether a broker is alive. Nil means that all are.
	Up func(broker int32) bool
	// MaxReplicas limits the replicas on one broker. Zero means DefaultMaxReplicas.
	MaxReplicas int
	// Founders are the metadata partition's first voters, and Plan is the highest version
	// of its goal that the primary has heard of.
	Founders []int32
	Plan     uint64
	// Votes reports whether that partition may still depend on a broker. Nil means on none.
	Votes func(broker int32) bool
	// Unpromoted lists the brokers of its goal that have no vote yet.
	Unpromoted []int32
	// Incarnation is that partition's, and 0 unless it has been forced.
	Incarnation uint64
	// LeastProducerID is the lowest that may be handed out.
	LeastProducerID int64
}

// Result answers a command.
type Result struct {
	Err *protocol.Error
	// Topic, Partitions and ReplicationFactor describe the topic that a
	// CreateTopic or CreatePartitions leaves, or would leave.
	Topic             TopicID
	Partitions        int32
	ReplicationFactor int16
	// FirstProducerID begins the range that AllocateProducerIDs reserved.
	FirstProducerID int64
}

// Execute decides a command. It changes nothing: the caller appends the
// records, in one block, and applies them. A failed command has no records.
func (s *State) Execute(c Command, env Env) ([]protocol.Record, Result) {
	if env.Up == nil {
		env.Up = func(int32) bool { return true }
	}
	if env.Votes == nil {
		env.Votes = func(int32) bool { return false }
	}
	if env.MaxReplicas <= 0 {
		env.MaxReplicas = DefaultMaxReplicas
	}
	return c.execute(s, env)
}

// Sync writes nothing. Its answer shows that the asker has caught up.
type Sync struct{}

// RegisterBroker records a broker's addresses, rack and directory. A lower
// start count of the same directory is a late copy, and is ignored.
type RegisterBroker struct{ Broker Broker }

// AllocateProducerIDs reserves Count ids that nobody else gets. A retry
// reserves another range.
type AllocateProducerIDs struct{ Count int64 }

// CreateTopic creates a topic. The asker picks a random ID, by which a retry is recognised.
type CreateTopic struct {
	ID   TopicID
	Name string
	// Partitions and ReplicationFactor are -1 for the defaults, and must be -1
	// if there is an Assignment.
	Partitions        int32
	ReplicationFactor int16
	// Assignment lists each partition's brokers, or is empty to have them chosen.
	Assignment   [][]int32
	Configs      map[string]string
	ValidateOnly bool
	// Internal is set by a broker that creates a coordinators' topic.
	Internal bool
}

// DeleteTopic deletes a topic for good.
type DeleteTopic struct{ ID TopicID }

// CreatePartitions raises a topic's partitions to Count. The asker picks a
// random Token, not zero, by which a retry is recognised.
type CreatePartitions struct {
	Token uint64
	Topic TopicID
	Count int32
	// Assignment lists each new partition's brokers, or is nil to have them chosen.
	Assignment   [][]int32
	ValidateOnly bool
}

// AlterConfigs changes a topic's configs, all or none.
type AlterConfigs struct {
	Topic TopicID
	// Replace drops every override before the changes are made.
	Replace      bool
	Changes      []ConfigChange
	ValidateOnly bool
}

// Reassign sets a partition's goal. Naming the present goal changes nothing.
type Reassign struct {
	Topic     TopicID
	Partition int32
	Replicas  []int32
}

// Settle reports that a partition's members match the goal of that Version,
// which releases the replicas that were leaving. Any other Version is ignored.
type Settle struct {
	Topic     TopicID
	Partition int32
	Version   uint64
}
