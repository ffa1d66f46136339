package ingest

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"math/rand/v2"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/protocol"
)

// partitionsAtOnce bounds the goroutines of one request with a key.
const partitionsAtOnce = 256

// pick returns one of n partitions by the key alone.
func (o *Once) pick(n int) int32 { return int32(binary.LittleEndian.Uint64(o.Key[:]) % uint64(n)) }

// writeOnce claims the key, and then stores each batch under a key of its own. The claim
// fixes whatever could change between tries, so they all make the same batches.
func (w *Writer) writeOnce(t *metadata.Topic, r *Request) (failure *protocol.Error, err error) {
	deadline := time.Now().Add(patience)
	claim, failure := w.claim(t, r.Once)
	switch {
	case failure != nil:
		return nil, failure
	case claim.Digest != r.Once.Digest:
		return nil, ErrKeyReused
	case int(claim.Partitions) > len(t.Partitions):
		if t, err = w.Topic(t.Name, claim.Partitions); err != nil {
			return nil, err
		}
	}
	runs := split(r, claim.Partitions, func() int32 { return r.Once.pick(int(claim.Partitions)) })
	failures := make([]*protocol.Error, len(runs))
	var g errgroup.Group
	g.SetLimit(partitionsAtOnce)
	for i, run := range runs {
		g.Go(func() error {
			failures[i] = w.writeParts(t, run, claim, deadline)
			return nil
		})
	}
	_ = g.Wait() // the failures are in their list
	return cmp.Or(failures...), nil
}

// claim returns the key's first claim. Its home is among the partitions that the topic began
// with, and so stays where it is when the topic grows.
func (w *Writer) claim(t *metadata.Topic, once *Once) (partition.Claim, *protocol.Error) {
	type outcome struct {
		claim partition.Claim
		err   *protocol.Error
	}
	home := node.PartitionID{Topic: t.ID, Partition: once.pick(t.FirstPartitions())}
	own := partition.Claim{Digest: once.Digest, Nonce: rand.Uint64(), Partitions: int32(len(t.Partitions)), BatchBytes: int32(batchRoom(&t.Settings))}
	o, ok := ask(w.broker, func(n *node.Node, reply func(outcome)) {
		n.Claim(home, once.Key, own, patience, func(c partition.Claim, err *protocol.Error) { reply(outcome{c, err}) })
	})
	if !ok {
		o.err = errStopped
	}
	return o.claim, o.err
}

// writeParts sends a run's batches one after another. What it does not confirm is unknown,
// since another try may have stored it.
func (w *Writer) writeParts(t *metadata.Topic, rest run, claim partition.Claim, deadline time.Time) *protocol.Error {
	id := node.PartitionID{Topic: t.ID, Partition: rest.partition()}
	rest.mark(Unknown)
	for len(rest.indexes) > 0 {
		if time.Now().After(deadline) {
			return protocol.Errorf(errcode.RequestTimedOut, "partition %d has not taken all of the request within %v", id.Partition, patience)
		}
		part, _ := rest.take(int(claim.BatchBytes), true)
		key := partKey(rest.request.Once.Key, claim.Nonce, part.indexes[0])
		f := w.forward(id, build([]run{part}, protocol.BatchOptions{}, &t.Settings), &key)
		if f.Err != nil {
			return f.Err
		}
		part.place(f.Offset)
	}
	return nil
}

// partKey names the batch that begins with a request's record. With the nonce in it, a key
// that is used again after its hour never meets the batches of its earlier use.
func partKey(key partition.IdempotencyKey, nonce uint64, firstRecord int32) partition.IdempotencyKey {
	sum := sha256.Sum256(binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint64(key[:], nonce), uint32(firstRecord)))
	return partition.IdempotencyKey(sum[:])
}
