package peer

import (
	"sync"
	"time"
)

const (
	// A second failure of the data's connection shows lasting trouble if it comes between these times
	// after the first. Sooner, both may be the peer's death.
	minTroubleGap = time.Second
	maxTroubleGap = 30 * time.Second
	// muteTime lets both brokers find the link silent, and their partitions change views.
	muteTime = 2 * time.Second
)

// trouble notices a link that carries heartbeats and no data, as when a path loses large packets or new
// connections are refused. Heartbeats are then held back, or a primary that can send no block would keep its post.
type trouble struct {
	mu         sync.Mutex
	beating    bool      // the heartbeats' connection is up
	since      time.Time // the data's first failure on that connection's watch
	mutedUntil time.Time
}

// noteHeartbeats starts afresh: when both connections fail, the link is down without help.
func (t *trouble) noteHeartbeats(connected bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.beating, t.since, t.mutedUntil = connected, time.Time{}, time.Time{}
}

// noteDataFailure reports whether heartbeats are now held back.
func (t *trouble) noteDataFailure(now time.Time) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch gap := now.Sub(t.since); {
	case !t.beating || gap < minTroubleGap:
		return false
	case gap > maxTroubleGap:
		t.since = now
		return false
	}
	t.since, t.mutedUntil = now, now.Add(muteTime)
	return true
}

func (t *trouble) muted(now time.Time) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return now.Before(t.mutedUntil)
}
