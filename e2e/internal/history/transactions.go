package history

import "slices"

// checkTransactions requires that read_committed shows each transaction whole, and only once it has committed.
func (c *checker) checkTransactions() {
	seen := map[ID]ID{} // a record of each transaction that was read
	for read := range c.allReads() {
		if !read.Committed {
			continue
		}
		for _, r := range read.Records {
			s := c.sends[r.ID]
			if s == nil || s.Transaction == (ID{}) {
				continue
			}
			at := place{read.Log, r.Offset}
			if c.outcome(s) == Refused {
				c.report(AbortedRead, "%s read %v of %v at %v", read.Reader, r.ID, s.Transaction, at)
				continue
			}
			if asked := c.Transactions[s.Transaction].Asked; r.At < asked {
				c.report(UncommittedRead, "%s read %v at %v after %v, and %v asked to commit after %v", read.Reader, r.ID, at, r.At, s.Transaction, asked)
			}
			seen[s.Transaction] = r.ID
		}
	}
	for i := range c.Sends {
		s := &c.Sends[i]
		witness, ok := seen[s.Transaction]
		if !ok || c.visible[s.ID] {
			continue
		}
		if at, known := c.places[s.ID]; !known || !c.mayBeGone(s, at) {
			c.report(Torn, "%v of %v was read, but %v is not visible in %v", witness, s.Transaction, s.ID, s.Log)
		}
	}
}

// checkCopies requires that a pipeline has committed one copy of each committed record, and none of any other.
func (c *checker) checkCopies() {
	copies := map[ID]int{}
	for _, s := range c.Sends {
		if s.Source != (ID{}) && c.visible[s.ID] {
			if copies[s.Source]++; !c.visible[s.Source] {
				c.report(WrongCopies, "%v is a copy of %v, which is not committed", s.ID, s.Source)
			}
		}
	}
	for log, final := range c.Finals {
		if !slices.Contains(c.Copied, log.Topic) {
			continue
		}
		for _, r := range final.Committed {
			if copies[r.ID] != 1 {
				c.report(WrongCopies, "%v at %v has %d copies", r.ID, place{log, r.Offset}, copies[r.ID])
			}
		}
	}
}
