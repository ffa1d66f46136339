package httpapi

import "sync/atomic"

// Counts is what a Server has served. The zero value is ready.
type Counts struct {
	replies [600]atomic.Uint64 // by status
	records atomic.Uint64
}

// Replies returns how many there have been of each status.
func (c *Counts) Replies() map[int]uint64 {
	replies := map[int]uint64{}
	for status := range c.replies {
		if n := c.replies[status].Load(); n > 0 {
			replies[status] = n
		}
	}
	return replies
}

// Records returns how many records replies have reported as stored, those of retries included.
func (c *Counts) Records() uint64 { return c.records.Load() }

func (c *Counts) reply(status int) { c.replies[status].Add(1) }
