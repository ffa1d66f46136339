package txn

import "github.com/viewlog/viewlog/protocol"

// bumped returns e under the next epoch, which the holder of lastEpoch may claim.
func (e *entry) bumped(lastEpoch int16) entry {
	next := *e
	next.producer.epoch = min(e.producer.epoch, lastClientEpoch) + 1
	next.version, next.lastEpoch, next.reused = kip890, lastEpoch, false
	return next
}

// fence aborts an ongoing transaction over its producer's head. The markers carry
// a new epoch, so that the partitions refuse whatever it still sends.
func (c *Coordinator) fence(s *session, e *entry, lastEpoch int16) {
	c.decide(s, e.bumped(lastEpoch), false)
}

// decide writes the Prepare record. Nothing else is written for the id until it
// completes, so that every coordinator gives its markers the same decision.
func (c *Coordinator) decide(s *session, next entry, commit bool) {
	next.status = prepareAbort
	if commit {
		next.status = prepareCommit
	}
	cancel(&s.stopTimeout)
	c.finish(s, c.write(next))
}

// finish writes the markers of a preparing transaction, and then completes it.
func (c *Coordinator) finish(s *session, e *entry) {
	s.unmarked = make(map[Partition]struct{}, len(e.partitions))
	for _, p := range e.partitions {
		s.unmarked[p] = struct{}{}
	}
	c.host.AfterCommit(func(err error) {
		if err == nil {
			c.event(func() { c.writeMarkers(s, e) })
		}
	})
}

func (c *Coordinator) writeMarkers(s *session, e *entry) {
	if len(e.partitions) == 0 {
		c.complete(s, e)
		return
	}
	m := protocol.Marker{ProducerID: e.producer.id, ProducerEpoch: e.producer.epoch, Commit: e.committed(), CoordinatorEpoch: c.opts.Epoch}
	unmarked := s.unmarked
	for _, p := range e.partitions {
		c.host.WriteMarker(p, m, e.offset, func() {
			c.event(func() {
				if _, ok := unmarked[p]; !ok {
					return
				}
				if delete(unmarked, p); len(unmarked) == 0 {
					c.complete(s, e)
				}
			})
		})
	}
}

func (c *Coordinator) complete(s *session, e *entry) {
	next := *e
	next.status = completeAbort
	if e.committed() {
		next.status = completeCommit
	}
	next.producer, next.previousID, next.nextID = e.client(), e.producer.id, none
	next.partitions, s.unmarked = nil, nil
	c.write(next)
	c.resume(s)
}
