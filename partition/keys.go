package partition

import (
	"time"

	"github.com/viewlog/viewlog/internal/wire"
)

const (
	// claimLife is how long a claim is remembered. Parts stay longer, so that a retry
	// which has found the claim finds them too, even if the primaries' clocks differ.
	claimLife = int64(time.Hour / time.Millisecond)
	partLife  = claimLife + int64(10*time.Minute/time.Millisecond)
	// forgetSlack is how long a log that nobody writes to keeps keys beyond their life.
	forgetSlack    = int64(time.Minute / time.Millisecond)
	defaultMaxKeys = 1_000_000
)

// IdempotencyKey names a request that may be repeated, or one batch of it. It is a hash, and the
// caller's to make unique.
type IdempotencyKey [16]byte

// Claim is what the first try of a request leaves for the later ones. A replica only stores it.
type Claim struct {
	// Digest tells the request from another under the same key.
	Digest [16]byte
	// Nonce tells this use of the key from one that has been forgotten.
	Nonce uint64
	// Partitions and BatchBytes decide how the request is cut into batches.
	Partitions, BatchBytes int32
}

func writeClaim(w *wire.Writer, c Claim) {
	w.ID(c.Digest)
	w.Fixed(c.Nonce)
	w.Int32(c.Partitions)
	w.Int32(c.BatchBytes)
}

func readClaim(r *wire.Reader) Claim {
	return Claim{Digest: r.ID(), Nonce: r.Fixed(), Partitions: r.Int32(), BatchBytes: r.Int32()}
}

// keyed is a value under its key.
type keyed[V any] struct {
	key   IdempotencyKey
	value V
}

func writeKeyed[V any](w *wire.Writer, list []keyed[V], write func(*wire.Writer, V)) {
	wire.WriteList(w, list, func(w *wire.Writer, k keyed[V]) {
		w.ID(k.key)
		write(w, k.value)
	})
}

func readKeyed[V any](r *wire.Reader, read func(*wire.Reader) V) []keyed[V] {
	return wire.ReadList(r, func(r *wire.Reader) keyed[V] { return keyed[V]{r.ID(), read(r)} })
}

// keyNotes are the keys that one block adds.
type keyNotes struct {
	claims []keyed[Claim]
	parts  []keyed[int32] // the batch's offset from the block's base
}

func (n keyNotes) empty() bool { return len(n.claims)+len(n.parts) == 0 }

// memory holds values by key, in the order of their append times.
type memory[V any] struct {
	list      []remembered[V]
	forgotten int                    // how many have left the list's front
	index     map[IdempotencyKey]int // into the list, plus forgotten
}

type remembered[V any] struct {
	keyed[V]
	at int64
}

func (m *memory[V]) get(key IdempotencyKey) (value V, ok bool) {
	i, ok := m.index[key]
	if ok {
		value = m.list[i-m.forgotten].value
	}
	return value, ok
}

func (m *memory[V]) add(key IdempotencyKey, value V, at int64) {
	if m.index == nil {
		m.index = make(map[IdempotencyKey]int)
	}
	if _, known := m.index[key]; !known {
		m.index[key] = m.forgotten + len(m.list)
		m.list = append(m.list, remembered[V]{keyed[V]{key, value}, at})
	}
}

func (m *memory[V]) hasBefore(ms int64) bool { return len(m.list) > 0 && m.list[0].at < ms }

func (m *memory[V]) forgetBefore(ms int64) {
	for m.hasBefore(ms) {
		delete(m.index, m.list[0].key)
		if m.list, m.forgotten = m.list[1:], m.forgotten+1; len(m.list) == 0 {
			*m = memory[V]{}
		}
	}
}

func (m *memory[V]) write(w *wire.Writer, write func(*wire.Writer, V)) {
	var last int64
	wire.WriteList(w, m.list, func(w *wire.Writer, r remembered[V]) {
		w.ID(r.key)
		write(w, r.value)
		w.Int(r.at - last)
		last = r.at
	})
}

func (m *memory[V]) read(r *wire.Reader, read func(*wire.Reader) V) {
	var at int64
	for n := r.Len(); n > 0 && r.Err() == nil; n-- {
		key, value := r.ID(), read(r)
		at += r.Int()
		m.add(key, value, at)
	}
}

// keys is what the committed log says of requests that may be repeated. As with
// producers, time is the blocks' append time.
type keys struct {
	claims memory[Claim]
	parts  memory[int64] // each batch's offset
}

func (k *keys) len() int { return len(k.claims.list) + len(k.parts.list) }

func (k *keys) apply(e *entry) {
	k.claims.forgetBefore(e.AppendTime - claimLife)
	k.parts.forgetBefore(e.AppendTime - partLife)
	for _, c := range e.keys.claims {
		k.claims.add(c.key, c.value, e.AppendTime)
	}
	for _, p := range e.keys.parts {
		k.parts.add(p.key, e.BaseOffset+int64(p.value), e.AppendTime)
	}
}

// overdue reports whether keys wait for a block by whose time they are forgotten.
func (k *keys) overdue(now int64) bool {
	return k.claims.hasBefore(now-claimLife-forgetSlack) || k.parts.hasBefore(now-partLife-forgetSlack)
}

func (k *keys) write(w *wire.Writer) {
	k.claims.write(w, writeClaim)
	k.parts.write(w, (*wire.Writer).Int)
}

func (k *keys) read(r *wire.Reader) {
	k.claims.read(r, readClaim)
	k.parts.read(r, (*wire.Reader).Int)
}
