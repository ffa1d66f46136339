package partition

import (
	"cmp"
	"time"
)

// copyBurst is how much of its rate a broker may save up for copying.
const copyBurst = 100 * time.Millisecond

// SharedOptions size what replicas share. Zero values mean the defaults.
type SharedOptions struct {
	// CacheBytes bounds the recently committed batches kept in memory (64 MiB).
	CacheBytes int
	// SnapshotBytesPerSecond bounds how fast snapshots are copied in (64 MiB).
	SnapshotBytesPerSecond int
}

// Shared is what the replicas on one loop have in common: the cache, the rate of
// snapshots, and the turn to compact.
type Shared struct {
	cache      cache
	compacting bool
	questions  uint64

	copyRate float64
	// copyFreeAt is when the bytes asked for so far are paid for.
	copyFreeAt time.Time
}

// NewShared returns the common state for one loop's replicas.
func NewShared(opts SharedOptions) *Shared {
	return &Shared{cache: cache{limit: cmp.Or(opts.CacheBytes, 64<<20)}, copyRate: float64(cmp.Or(opts.SnapshotBytesPerSecond, 64<<20))}
}

// takeCopyBytes reports whether the rate allows more bytes now, and counts them.
func (s *Shared) takeCopyBytes(now time.Time, bytes int) bool {
	if now.Before(s.copyFreeAt) {
		return false
	}
	if earliest := now.Add(-copyBurst); s.copyFreeAt.Before(earliest) {
		s.copyFreeAt = earliest
	}
	s.copyFreeAt = s.copyFreeAt.Add(time.Duration(float64(bytes) / s.copyRate * float64(time.Second)))
	return true
}
