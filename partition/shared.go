package partition

import (
	"cmp"
	"time"
)

const (
	// copyBurst is how much of its rate a broker may save up for copying.
	copyBurst = 100 * time.Millisecond
	// copyChunks bounds the chunks of snapshots on their way to one broker, so
	// that a link slower than the rate sets the pace itself.
	copyChunks = 4
)

// SharedOptions size what replicas share. Zero values mean the defaults.
type SharedOptions struct {
	// CacheBytes bounds the recently committed batches kept in memory (16 MiB).
	CacheBytes int
	// SnapshotBytesPerSecond bounds how fast snapshots are copied in (64 MiB).
	SnapshotBytesPerSecond int
	// MaxKeys bounds the claims, and the batches with a key, that are remembered (a million).
	MaxKeys int
	// UnsyncedBytes bounds the blocks that primaries have built and this host has not synced
	// (64 MiB). Beyond it, each primary builds its next block only once its last is synced.
	UnsyncedBytes int
	// OnAnswer, if set, sees how long each batch or marker waited for its commit.
	OnAnswer func(time.Duration)
}

// Shared is what the replicas on one loop have in common: the cache, the rate of
// snapshots, and the turn to compact.
type Shared struct {
	cache         cache
	counts        Counts
	keys, maxKeys int
	onAnswer      func(time.Duration)

	unsynced, maxUnsynced int64 // bytes

	// compacting has the turn, and the others that need it wait in line.
	compacting *Replica
	line       []*Replica
	questions  uint64

	copyRate float64
	copying  int // bytes asked for and not yet answered
	// copyFreeAt is when the bytes asked for so far are paid for.
	copyFreeAt time.Time
}

// NewShared returns the common state for one loop's replicas.
func NewShared(opts SharedOptions) *Shared {
	return &Shared{
		onAnswer: opts.OnAnswer, maxKeys: cmp.Or(opts.MaxKeys, defaultMaxKeys), maxUnsynced: int64(cmp.Or(opts.UnsyncedBytes, 64<<20)),
		cache: cache{limit: cmp.Or(opts.CacheBytes, 16<<20)}, copyRate: float64(cmp.Or(opts.SnapshotBytesPerSecond, 64<<20)),
	}
}

// Keys returns how many keys the replicas remember, and how many they may.
func (s *Shared) Keys() (remembered, limit int) { return s.keys, s.maxKeys }

// takeCopyBytes reports whether the rate allows more bytes now, and counts them
// until the asker takes them off copying.
func (s *Shared) takeCopyBytes(now time.Time, bytes, chunkBytes int) bool {
	if now.Before(s.copyFreeAt) || s.copying >= copyChunks*chunkBytes {
		return false
	}
	s.copying += bytes
	if earliest := now.Add(-copyBurst); s.copyFreeAt.Before(earliest) {
		s.copyFreeAt = earliest
	}
	s.chargeCopy(bytes)
	return true
}

func (s *Shared) chargeCopy(bytes int) {
	s.copyFreeAt = s.copyFreeAt.Add(time.Duration(float64(bytes) / s.copyRate * float64(time.Second)))
}

// takeTurn reports whether a replica may compact now. If not, it is woken when it may.
func (s *Shared) takeTurn(r *Replica) bool {
	if s.compacting == nil {
		s.compacting = r
	} else if s.compacting != r && !r.inLine {
		r.inLine, s.line = true, append(s.line, r)
	}
	return s.compacting == r
}

// endTurn passes the turn on, if the replica has it.
func (s *Shared) endTurn(r *Replica) {
	if s.compacting != r {
		return
	}
	for s.compacting = nil; s.compacting == nil && len(s.line) > 0; s.line[0], s.line = nil, s.line[1:] {
		next := s.line[0]
		if next.inLine = false; !next.closed {
			s.compacting = next
			next.opts.Host.Go(Task{Cheap: true, Run: func() {}, Done: func() {}})
		}
	}
}
