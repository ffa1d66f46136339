package vr

import "time"

// What goes unanswered is sent again after minRetry, then ever more slowly.
const (
	minRetry = 50 * time.Millisecond
	maxRetry = 800 * time.Millisecond
)

// backoff paces the repeats of a message.
type backoff struct {
	next time.Time
	wait time.Duration
}

// due reports whether it is time to send. The zero backoff is due at once.
func (b *backoff) due(now time.Time) bool {
	if now.Before(b.next) {
		return false
	}
	b.wait = min(max(2*b.wait, minRetry), maxRetry)
	b.next = now.Add(b.wait)
	return true
}

// rest postpones the next repeat after a sign of life.
func (b *backoff) rest(now time.Time) { *b = backoff{next: now.Add(minRetry)} }
