package history

import (
	"cmp"
	"slices"
	"sort"
	"time"
)

// checkStreams requires that what a stream has stored in a log is a beginning of what it sent there, in order.
func (c *checker) checkStreams() {
	type logStream struct {
		log    Log
		stream ID
	}
	streams := map[logStream][]*Send{}
	for i := range c.Sends {
		if s := &c.Sends[i]; s.Stream != (ID{}) {
			streams[logStream{s.Log, s.Stream}] = append(streams[logStream{s.Log, s.Stream}], s)
		}
	}
	for key, sends := range streams {
		slices.SortFunc(sends, func(a, b *Send) int { return cmp.Compare(a.ID.N, b.ID.N) })
		// Where records go unread, one whose place nobody knows may have been stored.
		whole := !c.Finals[key.log].Compacted && !c.Finals[key.log].Expiring
		var previous, missing *Send
		for _, s := range sends {
			at, ok := c.places[s.ID]
			switch {
			case !ok && whole:
				missing = s
			case !ok:
			case missing != nil:
				c.report(SendSkips, "%v is at %v, but %v before it was never stored", s.ID, at, missing.ID)
				previous, missing = s, nil
			case previous != nil && at.offset < c.places[previous.ID].offset:
				c.report(SendGoesBack, "%v is at %v, but %v before it at %v", s.ID, at, previous.ID, c.places[previous.ID])
				fallthrough
			default:
				previous = s
			}
		}
	}
}

// checkRealTime requires that a send, or a latest offset, lies beyond all that any client knew when it began.
func (c *checker) checkRealTime() {
	known := c.knownEnds()
	for _, s := range c.Sends {
		if at, ok := c.places[s.ID]; ok && at.offset < known[at.log].before(s.Began) {
			c.report(SendGoesBack, "%v is at %v, but the log had reached %d when it was sent after %v", s.ID, at, known[at.log].before(s.Began), s.Began)
		}
	}
	for _, e := range c.Ends {
		if reached := known[e.Log].before(e.Began); e.Offset < reached {
			c.report(StaleEnd, "%v was said to end at %d, but had reached %d when that was asked after %v", e.Log, e.Offset, reached, e.Began)
		}
		if final := c.Finals[e.Log]; e.Offset > final.End {
			c.report(Lost, "%v was said to end at %d, and now ends at %d", e.Log, e.Offset, final.End)
		}
	}
}

// A growth lists how far a log was known to reach, by rising time and offset.
type growth []reach

type reach struct {
	at  time.Duration
	end int64
}

func (g growth) before(t time.Duration) int64 {
	if i := sort.Search(len(g), func(i int) bool { return g[i].at >= t }); i > 0 {
		return g[i-1].end
	}
	return 0
}

func (c *checker) knownEnds() map[Log]growth {
	known := map[Log]growth{}
	for _, s := range c.Sends {
		if s.Outcome == Done {
			known[s.Log] = append(known[s.Log], reach{s.Ended, s.Offset + 1})
		}
	}
	for _, e := range c.Ends {
		known[e.Log] = append(known[e.Log], reach{e.Ended, e.Offset})
	}
	for _, read := range c.Reads {
		g := known[read.Log]
		for _, r := range read.Records {
			g = append(g, reach{r.At, r.Offset + 1})
		}
		known[read.Log] = g
	}
	for _, g := range known {
		slices.SortFunc(g, func(a, b reach) int { return cmp.Compare(a.at, b.at) })
		for i := 1; i < len(g); i++ {
			g[i].end = max(g[i].end, g[i-1].end)
		}
	}
	return known
}
