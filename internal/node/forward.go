package node

import (
	"errors"
	"math"
	"time"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/wire"
	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/protocol"
)

// maxForwarded bounds the bytes of forwarded batches that wait for their commit on one
// broker, and a quarter of it those of one partition. Their senders give up after a while
// and send more, so no budget of theirs covers a partition that commits nothing.
const maxForwarded = 128 << 20

// Forwarded is the outcome of Forward.
type Forwarded struct {
	Offset int64
	Err    *protocol.Error
	// Unsure says that the batch may be stored, now or later, although there is an error.
	Unsure bool
}

// Forward appends a batch, as with acks=-1, on whichever broker leads its partition, and
// follows that through view changes. The batch may arrive more than once, so it must have
// an idempotent producer or else a key, and must never change.
func (n *Node) Forward(id PartitionID, b protocol.Batch, key *partition.IdempotencyKey, timeout time.Duration, done func(Forwarded)) {
	var c *call
	c = n.call(id, appendErrand{b, key}, timeout, func(r reply) {
		f := Forwarded{Offset: r.offset, Err: n.failureOf(id, r, timeout)}
		// A refusal speaks for one copy only.
		f.Unsure = f.Err != nil && (c.sends > 1 || r.retry && c.sends > 0 || f.Err.Code == errcode.NotEnoughReplicasAfterAppend)
		done(f)
	})
	c.bytes = len(b)
}

// Claim is partition.Replica.Claim on whichever broker leads the partition.
func (n *Node) Claim(id PartitionID, key partition.IdempotencyKey, claim partition.Claim, timeout time.Duration, done func(partition.Claim, *protocol.Error)) {
	n.call(id, claimErrand{key, claim}, timeout, func(r reply) { done(r.claim, n.failureOf(id, r, timeout)) })
}

func (n *Node) failureOf(id PartitionID, r reply, timeout time.Duration) *protocol.Error {
	if !r.retry {
		return r.result.Err
	}
	if t := n.image.TopicByID(id.Topic); t != nil {
		return protocol.Errorf(errcode.RequestTimedOut, "no leader of %s-%d answered within %v", t.Name, id.Partition, timeout)
	}
	// Its name may be in use again, which only another try finds out.
	return protocol.Errorf(errcode.LeaderNotAvailable, "this broker no longer knows the topic, which may have been deleted")
}

// replyTo returns a reply that has the errand sent again if a later primary may take it.
func replyTo(err error) reply {
	refusal, _ := errors.AsType[*protocol.Error](err)
	code := protocol.CodeOf(err)
	return reply{retry: code == protocol.NotLeaderOrFollower || code == errcode.UnknownTopicOrPartition, result: metadata.Result{Err: refusal}}
}

type appendErrand struct {
	batch protocol.Batch
	key   *partition.IdempotencyKey
}

func (e appendErrand) write(w *wire.Writer) {
	w.Byte(errandAppend)
	w.Bytes(e.batch)
	if w.Bool(e.key != nil); e.key != nil {
		w.ID(*e.key)
	}
}

func readAppendErrand(r *wire.Reader) (e appendErrand) {
	var err error
	e.batch, err = protocol.CheckBatch(r.Bytes(), protocol.CheckOptions{MaxBytes: math.MaxInt32, MaxDecompressedBytes: math.MaxInt32, AllowZstd: true})
	if r.Bool() {
		e.key = new(partition.IdempotencyKey(r.ID()))
	}
	if err != nil {
		r.Fail(err)
	} else if e.batch.Transactional() || (e.batch.ProducerID() < 0) != (e.key != nil) {
		r.Fail(wire.ErrMalformed)
	}
	return e
}

func (e appendErrand) serve(n *Node, to PartitionID, answer func(reply)) {
	rep, t, err := n.leading(to, -1)
	if err == nil && (n.replicas.forwarded >= maxForwarded || rep.forwarded >= maxForwarded/4) {
		err = protocol.Errorf(errcode.ThrottlingQuotaExceeded, "%s is overloaded: too many records wait for their commit on broker %d", rep, n.cfg.ID)
	}
	if err != nil {
		answer(replyTo(err))
		return
	}
	size := len(e.batch)
	rep.forwarded, n.replicas.forwarded = rep.forwarded+size, n.replicas.forwarded+size
	done := func(stored Produced, err error) {
		rep.forwarded, n.replicas.forwarded = rep.forwarded-size, n.replicas.forwarded-size
		r := replyTo(err)
		r.offset = stored.BaseOffset
		answer(r)
	}
	rep.Append(n.now, e.batch, partition.AppendOptions{MinInSync: minInSync(t, to, -1), Key: e.key}, done)
	n.touch(rep)
}

type claimErrand struct {
	key   partition.IdempotencyKey
	claim partition.Claim
}

func (e claimErrand) write(w *wire.Writer) {
	w.Byte(errandClaim)
	w.ID(e.key)
	writeClaim(w, e.claim)
}

func (e claimErrand) serve(n *Node, to PartitionID, answer func(reply)) {
	rep, _, err := n.leading(to, -1)
	if err != nil {
		answer(replyTo(err))
		return
	}
	rep.Claim(n.now, e.key, e.claim, func(first partition.Claim, err error) {
		r := replyTo(err)
		r.claim = first
		answer(r)
	})
	n.touch(rep)
}

// writeClaim takes one byte for the zero value, which most replies have. This form belongs to
// the link's version, and the partition's own to the disk's format.
func writeClaim(w *wire.Writer, c partition.Claim) {
	if w.Bool(c != partition.Claim{}); c != (partition.Claim{}) {
		w.ID(c.Digest)
		w.Fixed(c.Nonce)
		w.Int32(c.Partitions)
		w.Int32(c.BatchBytes)
	}
}

func readClaim(r *wire.Reader) partition.Claim {
	if !r.Bool() {
		return partition.Claim{}
	}
	return partition.Claim{Digest: r.ID(), Nonce: r.Fixed(), Partitions: r.Int32(), BatchBytes: r.Int32()}
}
