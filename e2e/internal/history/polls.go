package history

import (
	"cmp"
	"slices"
)

// checkPolls requires that offsets rise in each read, and that it passes over nothing that it should have been given.
func (c *checker) checkPolls() {
	for read := range c.allReads() {
		for i := 1; i < len(read.Records); i++ {
			before, after := read.Records[i-1].Offset, read.Records[i].Offset
			if after <= before {
				c.report(PollGoesBack, "%s went from %d to %d in %v", read.Reader, before, after, read.Log)
			} else if missed, ok := c.firstOwed(read, before+1, after); ok {
				c.report(PollSkips, "%s went from %d to %d in %v, past %d", read.Reader, before, after, read.Log, missed)
			}
		}
	}
}

// firstOwed returns the first offset from one up to another at which a reader should have found something.
func (c *checker) firstOwed(read Read, from, to int64) (int64, bool) {
	final := c.Finals[read.Log]
	if from = max(from, final.Start); from >= to {
		return 0, false
	}
	owed := final.All
	if read.Committed {
		owed = final.Committed
	} else if !final.Compacted {
		return from, true // records and markers take every offset
	}
	i, _ := slices.BinarySearchFunc(owed, from, func(r Record, offset int64) int { return cmp.Compare(r.Offset, offset) })
	if i < len(owed) && owed[i].Offset < to {
		return owed[i].Offset, true
	}
	return 0, false
}

// checkGroups requires that each committed record has reached some member of each group.
func (c *checker) checkGroups() {
	for group, topics := range c.Groups {
		given := map[ID]bool{}
		for _, read := range c.Reads {
			if read.Group == group {
				for _, r := range read.Records {
					given[r.ID] = true
				}
			}
		}
		for log, final := range c.Finals {
			if !slices.Contains(topics, log.Topic) {
				continue
			}
			for _, r := range final.Committed {
				if !given[r.ID] {
					c.report(Unseen, "group %s never got %v at %v", group, r.ID, place{log, r.Offset})
				}
			}
		}
	}
}
