package vr

import "time"

// hearsPrimary reports whether the primary has confirmed the view on the link
// session that is up now, and has given no reason to doubt it since.
func (r *Replica) hearsPrimary() bool {
	primary := r.state.Promise.Primary
	return r.view.heardOn != 0 && r.view.heardOn == r.net.Link(primary.Broker).Session && !r.primaryGone()
}

// primaryGone reports whether waiting for the promised primary is pointless.
func (r *Replica) primaryGone() bool {
	primary := r.state.Promise.Primary
	if primary == r.self || primary.Nonce == 0 || r.view.resigned || !r.reachable(primary) {
		return true
	}
	// When this disk stalls too, a new view would be no better.
	return r.net.Link(primary.Broker).Stalled && !r.net.Link(r.self.Broker).Stalled
}

func (r *Replica) stepBackup(m *Message) error {
	v := &r.view
	fromPrimary := m.Promise == r.state.Promise && m.From == m.Promise.Primary
	switch {
	case m.Kind == StartViewChange && m.Proposal != Promise{}:
		v.resigned = v.resigned || fromPrimary
		r.onAsk(m)
	case !fromPrimary:
		// A replica that backs the same dead view should ask too.
		if v.ask != nil && m.Kind == DoViewChange {
			r.send(m.From, r.askMessage(true))
		}
	case m.fromLeader():
		v.heardOn, v.deadline, v.serving = r.net.Link(m.From.Broker).Session, time.Time{}, nil
		r.failures = 0
		return r.receive(m)
	case m.Kind == StartViewChange:
		v.deadline = time.Time{}
		if !r.primaryGone() {
			v.ask = nil
		}
		r.sendDoViewChange(m.Lost)
	case m.Kind == StartDownload:
		if v.serving == nil {
			v.serving = &stream{to: m.From}
		}
		if r.restart(v.serving, m) && r.log.Floor(v.serving.next) > 0 {
			r.sendPlace(v.serving, 0)
		}
	case m.Kind == PrepareOk && v.serving != nil:
		v.serving.release(m.Last.Op)
	}
	return nil
}

func (r *Replica) actAsBackup() (again bool) {
	v := &r.view
	if v.announce {
		v.announce = false
		r.broadcast(Message{Kind: StartViewChange})
	}
	if v.serving != nil {
		r.pump(v.serving, 0)
	}
	r.answer(r.state.Promise.Primary)
	if r.hearsPrimary() {
		if v.ask = nil; !r.mayBeForgotten() {
			v.retry = backoff{}
		} else if v.retry.due(r.now) {
			// The answer names the view that the primary is in by now.
			r.send(r.state.Promise.Primary, Message{Kind: Recovery})
		}
		return false
	}

	if v.ask == nil && r.missesPrimary() {
		r.startAsking()
	}
	if v.ask != nil && r.advanceAsk() {
		return true
	}
	if v.retry.due(r.now) {
		if v.ask != nil {
			r.broadcast(r.askMessage(false))
		} else if !r.primaryGone() {
			r.sendDoViewChange(Member{})
		}
		r.seekGroup()
	}
	return false
}

// missesPrimary reports whether a new view is worth asking for.
func (r *Replica) missesPrimary() bool {
	return !r.hearsPrimary() && (r.primaryGone() || r.outOfPatience())
}

// outOfPatience starts a wait for progress, or reports that it has run out.
func (r *Replica) outOfPatience() bool {
	if r.view.deadline.IsZero() {
		r.view.deadline = r.now.Add(min(minPatience<<min(max(r.failures-1, 0), 4), maxPatience))
	}
	return !r.now.Before(r.view.deadline)
}

func (r *Replica) sendDoViewChange(lost Member) {
	r.send(r.state.Promise.Primary, Message{Kind: DoViewChange, Last: r.history.last, Members: r.members(), Lost: lost})
}
