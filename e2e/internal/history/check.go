package history

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
)

// A Kind is a way in which a history can be wrong.
type Kind string

// The kinds of anomaly.
const (
	Lost            Kind = "lost"             // acknowledged or once read, and not in the final log
	Unseen          Kind = "unseen"           // committed, and never given to a group
	Conflict        Kind = "conflict"         // two values at one offset
	Duplicate       Kind = "duplicate"        // one value at two offsets
	Phantom         Kind = "phantom"          // read, but not sent so, or refused
	AbortedRead     Kind = "aborted read"     // at read_committed
	UncommittedRead Kind = "uncommitted read" // at read_committed, before its producer asked to commit
	Torn            Kind = "torn transaction" // only a part of it is visible
	PollSkips       Kind = "poll skips"
	PollGoesBack    Kind = "poll goes back"
	SendSkips       Kind = "send skips"
	SendGoesBack    Kind = "send goes back"
	Resurrected     Kind = "resurrected" // compaction dropped a tombstone and kept what it deleted
	StaleEnd        Kind = "stale end"   // a latest offset that leaves out what was known before the question
	WrongCopies     Kind = "wrong copies"
	NotLinearizable Kind = "offsets not linearizable"
)

// An Anomaly is one broken promise.
type Anomaly struct {
	Kind   Kind
	Detail string
}

func (a Anomaly) String() string { return string(a.Kind) + ": " + a.Detail }

// Check returns a history's anomalies, sorted. One fault often shows as several.
func Check(h History) []Anomaly {
	c := &checker{History: h, sends: make(map[ID]*Send, len(h.Sends))}
	for i := range h.Sends {
		c.sends[h.Sends[i].ID] = &h.Sends[i]
	}
	c.checkPlaces()
	c.indexFinals()
	c.checkLosses()
	c.checkTombstones()
	c.checkTransactions()
	c.checkCopies()
	c.checkPolls()
	c.checkGroups()
	c.checkStreams()
	c.checkRealTime()
	c.checkOffsets()
	slices.SortFunc(c.found, func(a, b Anomaly) int { return cmp.Compare(a.String(), b.String()) })
	return slices.Compact(c.found)
}

type checker struct {
	History
	sends map[ID]*Send
	// places has where each record was acknowledged or read.
	places map[ID]place
	// stored and visible hold what the final logs have at read_uncommitted and read_committed.
	stored, visible map[ID]bool
	// latest has the last offset of each key of a compacted log that is known to have taken effect.
	latest map[logKey]int64
	found  []Anomaly
}

type place struct {
	log    Log
	offset int64
}

func (p place) String() string { return fmt.Sprint(p.log, "@", p.offset) }

type logKey struct {
	log Log
	key string
}

func (c *checker) report(kind Kind, format string, args ...any) {
	c.found = append(c.found, Anomaly{kind, fmt.Sprintf(format, args...)})
}

// allReads includes those of the final logs.
func (c *checker) allReads() iter.Seq[Read] {
	reads := slices.Clip(c.Reads)
	for log, final := range c.Finals {
		reads = append(reads, Read{Reader: "the final read", Log: log, Records: final.All},
			Read{Reader: "the final committed read", Log: log, Committed: true, Records: final.Committed})
	}
	return slices.Values(reads)
}

// outcome is that of a send's transaction, or Done outside one.
func (c *checker) outcome(s *Send) Outcome {
	if s.Transaction == (ID{}) {
		return Done
	}
	if t, ok := c.Transactions[s.Transaction]; ok {
		return t.Outcome
	}
	return Refused
}
