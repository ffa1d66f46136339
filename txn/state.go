package txn

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

// Partition names a partition that takes part in a transaction.
type Partition struct {
	Topic     string
	Partition int32
}

func comparePartitions(a, b Partition) int {
	return cmp.Or(cmp.Compare(a.Topic, b.Topic), cmp.Compare(a.Partition, b.Partition))
}

// partitionSet sorts list in place and drops its duplicates.
func partitionSet(list []Partition) []Partition {
	slices.SortFunc(list, comparePartitions)
	return slices.Compact(list)
}

// State is the transactional ids of one log, as of the last applied record.
type State struct {
	entries map[string]*entry
}

// NewState returns the state of an empty log.
func NewState() *State { return &State{entries: map[string]*entry{}} }

// Clone returns a state that is independent of s from now on.
func (s *State) Clone() *State { return &State{entries: maps.Clone(s.entries)} }

// Apply folds in one record, live or in a replay. Each record says all there is
// to say about its id, so a compacted log gives the same state as a whole one.
// After an error the state is as it was.
func (s *State) Apply(r protocol.Record) error {
	id, e, err := decodeRecord(r)
	switch {
	case err != nil:
		return fmt.Errorf("transaction record at offset %d: %w", r.Offset, err)
	case e == nil:
		delete(s.entries, id)
	default:
		s.entries[id] = e
	}
	return nil
}

const (
	empty          = kmsg.TransactionStateEmpty
	ongoing        = kmsg.TransactionStateOngoing
	prepareCommit  = kmsg.TransactionStatePrepareCommit
	prepareAbort   = kmsg.TransactionStatePrepareAbort
	completeCommit = kmsg.TransactionStateCompleteCommit
	completeAbort  = kmsg.TransactionStateCompleteAbort
)

const (
	// none stands for a missing producer id, epoch or time, as in Kafka.
	none = -1
	// lastClientEpoch is the highest epoch that a producer is given. The one
	// above is kept for the markers that fence it.
	lastClientEpoch = math.MaxInt16 - 1
	// kip890 is the transaction version in which each end bumps the epoch.
	kip890 = 2
)

// producer is the name under which a client writes.
type producer struct {
	id    int64
	epoch int16
}

var noProducer = producer{none, none}

// entry is the latest record of a transactional id. Clones share it, so it never
// changes once it is in a State.
type entry struct {
	id         string
	offset     int64
	status     kmsg.TransactionState
	producer   producer
	partitions []Partition // sorted
	timeoutMs  int32
	startMs    int64
	updatedMs  int64
	version    int16 // the transaction version of the last change

	// previousID is the producer id before the last completion or rotation.
	previousID int64
	// nextID takes over when a transaction that used up the epochs completes.
	nextID int64
	// lastEpoch is the epoch before the last bump, while its holder may not have
	// heard of the bump. It is none if the bump fenced the holder for good, and
	// once the new epoch is in use.
	lastEpoch int16
	// reused says that a transaction has ended under this epoch, which therefore
	// no longer tells one transaction from the next.
	reused bool
}

func (e *entry) preparing() bool { return e.status == prepareCommit || e.status == prepareAbort }

func (e *entry) decided() bool { return e.status != empty && e.status != ongoing }

func (e *entry) committed() bool { return e.status == prepareCommit || e.status == completeCommit }

func (e *entry) idle() bool { return e.status != ongoing && !e.preparing() }

func (e *entry) has(p Partition) bool {
	_, ok := slices.BinarySearchFunc(e.partitions, p, comparePartitions)
	return ok
}

// client returns the name for the producer's next request. It differs from the
// name on the markers while a rotation is under way.
func (e *entry) client() producer {
	if e.nextID != none {
		return producer{e.nextID, 0}
	}
	return e.producer
}

// bumpedFrom reports whether p is the rightful producer, one bump behind.
func (e *entry) bumpedFrom(p producer) bool {
	if e.lastEpoch == none {
		return false
	}
	// Only a new producer id leads to epoch 0.
	if e.producer.epoch == 0 {
		return p == producer{e.previousID, e.lastEpoch}
	}
	return p == producer{e.producer.id, e.lastEpoch}
}

// admit refuses every producer but the current one. A nil entry is an unknown id.
func (e *entry) admit(p producer) error {
	if e == nil {
		return protocol.Errorf(errcode.InvalidProducerIDMapping, "the transactional id is unknown or has expired")
	}
	current := e.client()
	if p.id != current.id {
		return protocol.Errorf(errcode.InvalidProducerIDMapping, "transactional id %q has producer id %d, not %d", e.id, current.id, p.id)
	}
	if p.epoch != current.epoch || p.epoch > lastClientEpoch {
		return e.fenced(p)
	}
	return nil
}

func (e *entry) fenced(p producer) error {
	return protocol.Errorf(errcode.ProducerFenced,
		"producer %d with epoch %d no longer holds transactional id %q: its transaction ended or timed out, or another producer took over",
		p.id, p.epoch, e.id)
}
