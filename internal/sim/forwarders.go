package sim

import (
	"bytes"
	"encoding/binary"
	"fmt"

	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/protocol"
)

// keyedLabel begins the value of each record that has an idempotency key.
const keyedLabel = "keyed "

// forwarder is an HTTP client with an Idempotency-Key. It tries each request through any
// broker, without waiting for the last try, and now and then repeats one that has succeeded.
type forwarder struct {
	client
	requests []*keyedRequest
}

type keyedRequest struct {
	key     partition.IdempotencyKey
	records []protocol.Record
	claim   *partition.Claim // the first that any try was given
	offset  int64            // -1 until acknowledged
}

func (f *forwarder) step() {
	w, n := f.w, len(f.requests)
	if n == 0 || f.requests[n-1].offset >= 0 {
		r := &keyedRequest{offset: -1}
		binary.BigEndian.PutUint64(r.key[:], uint64(n))
		for i := range 1 + w.rng.IntN(3) {
			r.records = append(r.records, f.newRecord(fmt.Sprint(keyedLabel, n, "/", i)))
		}
		f.requests = append(f.requests, r)
	}
	f.try(f.requests[len(f.requests)-1])
	if w.chance(0.5) {
		f.try(pick(w.rng, f.requests...))
	}
}

func (f *forwarder) try(r *keyedRequest) {
	w, g := f.w, f.group
	own := partition.Claim{Nonce: w.rng.Uint64(), Partitions: 1}
	w.input(pick(w.rng, w.brokers...).proc, func(n *node.Node) {
		n.Claim(g.id, r.key, own, clientTimeout, func(claim partition.Claim, err *protocol.Error) {
			switch {
			case err != nil:
				return
			case r.claim == nil:
				r.claim = &claim
			case claim != *r.claim:
				w.failf("%s: key %x has the claim %+v, and had %+v", g.name, r.key, claim, *r.claim)
			}
			n.Forward(g.id, protocol.BuildBatch(r.records, protocol.BatchOptions{}), &r.key, clientTimeout, func(out node.Forwarded) {
				if out.Err == nil {
					w.after(w.about(w.mix.latency), func() { f.acknowledged(r, out.Offset) })
				}
			})
		})
	})
}

func (f *forwarder) acknowledged(r *keyedRequest, offset int64) {
	if r.offset >= 0 {
		if f.w.counts["keyed requests repeated"]++; offset != r.offset {
			f.w.failf("%s: key %x was acknowledged at offset %d, and before at %d", f.group.name, r.key, offset, r.offset)
		}
	}
	r.offset = offset
	f.w.checkAcknowledged(f.group, node.Produced{BaseOffset: offset}, r.records)
}

// checkStoredOnce sees each record as it is committed.
func (w *world) checkStoredOnce(g *group, r protocol.Record) {
	if !bytes.HasPrefix(r.Value, []byte(keyedLabel)) {
		return
	}
	h := &g.history
	if first, stored := h.keyed[string(r.Value)]; stored {
		w.failf("%s: %.20q is stored at offset %d, and again at %d", g.name, r.Value, first, r.Offset)
	}
	if h.keyed == nil {
		h.keyed = map[string]int64{}
	}
	h.keyed[string(r.Value)] = r.Offset
}
