// Package ingest is the producer inside a broker. It takes whole requests of records, cuts
// them into batches, and has the node forward those to their partitions' primaries.
//
// Requests without a key share a lane for each partition, which is an idempotent producer
// with one batch in flight. A request with a key is cut up by itself, the same way at each
// try, and partitions remember its batches.
package ingest

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/protocol"
)

const (
	// patience is how long a batch may wait for its turn, and then again for its commit.
	patience = 10 * time.Second
	// catchUpTimeout bounds the wait before a topic or a partition is called unknown.
	catchUpTimeout = 2 * time.Second
)

// AnyPartition leaves a record's partition to its key or, without one, to the Writer.
const AnyPartition = -1

// A record's offset is one of these unless it is stored. Unknown means that it may be.
const (
	NotStored = -1
	Unknown   = -2
)

// These come with nothing stored.
var (
	ErrNoTopic     = errors.New("does not exist")
	ErrNoPartition = errors.New("has no partition")
	ErrKeyReused   = errors.New("this Idempotency-Key was used within the last hour for another request to this topic")
)

var errStopped = protocol.Errorf(errcode.BrokerNotAvailable, "the broker has stopped")

// Broker is the running node that a Writer writes through.
type Broker interface {
	// Do queues fn for the node's loop. It returns false if the broker has stopped.
	Do(fn func(*node.Node)) bool
	Image() *metadata.Image
	// Done is closed when the loop has stopped: pending callbacks will never run.
	Done() <-chan struct{}
}

// Request is records for one topic. Write fills in their partitions and offsets.
type Request struct {
	Records []protocol.Record
	// Partitions has an entry for each record.
	Partitions []int32
	// Once, if set, makes the request safe to repeat.
	Once *Once
}

// Once tells a repeat of a request from a new one.
type Once struct {
	Key    partition.IdempotencyKey
	Digest [16]byte
}

// RecordError is what is wrong with one record of a request, none of which is stored.
type RecordError struct {
	Index int
	Err   error
}

func (e *RecordError) Error() string { return fmt.Sprintf("record %d: %v", e.Index+1, e.Err) }
func (e *RecordError) Unwrap() error { return e.Err }

// IncompleteError ends a request that was found sound. The records' offsets tell how far it came.
type IncompleteError struct{ Err *protocol.Error }

func (e *IncompleteError) Error() string { return e.Err.Message }
func (e *IncompleteError) Unwrap() error { return e.Err }

// Writer writes requests for any number of goroutines.
type Writer struct {
	broker Broker

	mu      sync.Mutex
	topics  map[metadata.TopicID]*topicLanes
	pruneAt int // the number of topics at which to drop the deleted ones
}

// New returns a Writer. It has goroutines only while it has requests.
func New(b Broker) *Writer { return &Writer{broker: b, topics: map[metadata.TopicID]*topicLanes{}} }

// ask runs fn on the loop and waits for its reply. It reports false if the broker stops first.
func ask[T any](b Broker, fn func(n *node.Node, reply func(T))) (v T, ok bool) {
	answer := make(chan T, 1)
	b.Do(func(n *node.Node) { fn(n, func(v T) { answer <- v }) })
	select {
	case v = <-answer:
		return v, true
	case <-b.Done():
		return v, false
	}
}

// Write checks all of a request and then stores it, each partition's records in order. It
// returns once nothing reads the request any more, within twenty seconds and a little.
func (w *Writer) Write(t *metadata.Topic, r *Request) error {
	t, err := w.check(t, r)
	if err != nil {
		return err
	}
	var failure *protocol.Error
	if r.Once == nil {
		failure = w.writeShared(t, r)
	} else if failure, err = w.writeOnce(t, r); err != nil {
		return err
	}
	if failure != nil {
		return &IncompleteError{failure}
	}
	return nil
}

func (w *Writer) forward(id node.PartitionID, b protocol.Batch, key *partition.IdempotencyKey) node.Forwarded {
	f, ok := ask(w.broker, func(n *node.Node, reply func(node.Forwarded)) { n.Forward(id, b, key, patience, reply) })
	if !ok {
		return node.Forwarded{Err: errStopped, Unsure: true}
	}
	return f
}
