package history

// checkPlaces requires that records and offsets match one to one, wherever they were seen.
func (c *checker) checkPlaces() {
	c.places = make(map[ID]place, len(c.Sends))
	holders := make(map[place]ID, len(c.Sends))
	note := func(id ID, at place, witness string) {
		if other, ok := holders[at]; !ok {
			holders[at] = id
		} else if other != id {
			c.report(Conflict, "%v holds %v, but %v for %s", at, other, id, witness)
		}
		if other, ok := c.places[id]; ok && other != at {
			c.report(Duplicate, "%v is at %v, and at %v for %s", id, other, at, witness)
		} else if id != (ID{}) {
			c.places[id] = at
		}
	}
	for _, s := range c.Sends {
		if s.Outcome == Done {
			note(s.ID, place{s.Log, s.Offset}, "its writer")
		}
	}
	for read := range c.allReads() {
		for _, r := range read.Records {
			at := place{read.Log, r.Offset}
			note(r.ID, at, read.Reader)
			switch s := c.sends[r.ID]; {
			case r.Garbled:
				c.report(Phantom, "%s read other bytes than those of %v at %v", read.Reader, r.ID, at)
			case r.ID == (ID{}):
			case s == nil || s.Log != read.Log:
				c.report(Phantom, "%s read %v at %v, where it was never sent", read.Reader, r.ID, at)
			case s.Outcome == Refused:
				c.report(Phantom, "%s read %v at %v, which was refused", read.Reader, r.ID, at)
			}
		}
	}
}

func (c *checker) indexFinals() {
	c.stored, c.visible, c.latest = make(map[ID]bool, len(c.Sends)), make(map[ID]bool, len(c.Sends)), map[logKey]int64{}
	for _, final := range c.Finals {
		for _, r := range final.All {
			c.stored[r.ID] = true
		}
		for _, r := range final.Committed {
			c.visible[r.ID] = true
		}
	}
	for id, at := range c.places {
		// A tombstone takes effect and then goes too.
		if s := c.sends[id]; s != nil && c.Finals[at.log].Compacted && (c.visible[id] || s.Tombstone && c.outcome(s) == Done) {
			key := logKey{at.log, s.Key}
			c.latest[key] = max(c.latest[key], at.offset)
		}
	}
}

// mayBeGone says whether retention or compaction was free to remove a record from its place.
func (c *checker) mayBeGone(s *Send, at place) bool {
	final := c.Finals[at.log]
	if final.Expiring && at.offset < final.Start {
		return true
	}
	return final.Compacted && (s.Tombstone || at.offset < c.latest[logKey{at.log, s.Key}])
}

// checkLosses requires in the final logs all that was ever acknowledged or read.
func (c *checker) checkLosses() {
	for id, at := range c.places {
		s := c.sends[id]
		if s == nil || c.mayBeGone(s, at) {
			continue
		}
		committed := c.outcome(s) == Done
		if !c.stored[id] && (committed || !c.Finals[at.log].Compacted) {
			c.report(Lost, "%v was at %v, and is not in the final log", id, at)
		} else if committed && !c.visible[id] {
			c.report(Lost, "%v at %v is committed, and hidden from read_committed", id, at)
		}
	}
	for log, final := range c.Finals {
		if final.Start > 0 && !final.Expiring {
			c.report(Lost, "%v starts at %d, though it has no retention", log, final.Start)
		}
	}
}

// checkTombstones requires that a tombstone outlasts all that it deletes.
func (c *checker) checkTombstones() {
	purged := map[logKey]int64{}
	for id, at := range c.places {
		if s := c.sends[id]; s != nil && s.Tombstone && !c.stored[id] && c.outcome(s) == Done {
			key := logKey{at.log, s.Key}
			purged[key] = max(purged[key], at.offset)
		}
	}
	for log, final := range c.Finals {
		for _, r := range final.Committed {
			if s := c.sends[r.ID]; s != nil && r.Offset < purged[logKey{log, s.Key}] {
				c.report(Resurrected, "%v is at %v, and its key's tombstone at %d is gone", r.ID, place{log, r.Offset}, purged[logKey{log, s.Key}])
			}
		}
	}
}
