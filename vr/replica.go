package vr

import (
	"fmt"
	"math"
	"slices"
	"time"
)

const (
	// maxView leaves views room to be used as Kafka's signed leader epochs.
	maxView = math.MaxInt32

	// A candidate on a live link gets minPatience to make progress, and twice
	// as long after each failed view, so that a slow disk still ends with a
	// primary. Dead brokers are not waited for: their links tell.
	minPatience = 2 * time.Second
	maxPatience = 8 * time.Second
)

// Options configure a Replica.
type Options struct {
	Self    Member
	Log     Log
	Network Network

	// State, Base and Tail are what is on disk. Tail holds the entries after
	// Base, which are not known to be committed.
	State State
	Base  Base
	Tail  []Entry
	// Fresh says that Self's nonce has never been used. A fresh replica that
	// Base names as a voter is a founder; any other fresh replica recovers.
	Fresh bool

	// Window bounds the bytes of one download that are sent and not yet
	// synced; the default is 4 MiB. Chunks are a quarter of it.
	Window int
}

// Replica is one member of a replication group. It is not safe for concurrent
// use.
type Replica struct {
	self         Member
	log          Log
	net          Network
	promptCommit bool
	window       int
	now          time.Time

	state        State
	saves, saved uint64 // nothing is sent while they differ
	history      history
	configs      []config // the last committed one first, the one in effect last
	commit       uint64
	synced       uint64
	cuts         uint64

	goal Goal
	lost []Member

	// At most one of these is set. With neither, the replica follows.
	lead     *leadership
	election *election

	view     viewState
	failures int // views in a row that this replica has opened without finding a primary
}

// viewState is what a replica forgets when its promise changes.
type viewState struct {
	receiver receiver
	serving  *stream // a download to the candidate
	ask      *ask

	heardOn    uint64 // the link session on which the primary last spoke
	resigned   bool   // the promised primary has said that it will not lead
	announce   bool   // this replica opened the view, and owes the others a notice
	handedOver bool
	deadline   time.Time // for a sign of progress; zero until the wait begins
	retry      backoff
}

// New starts a replica. It sends nothing until the first call of Wake or Step.
func New(opts Options) *Replica {
	r := &Replica{
		self:   opts.Self,
		log:    opts.Log,
		net:    opts.Network,
		window: opts.Window,
		state:  opts.State,
	}
	if r.window <= 0 {
		r.window = 4 << 20
	}
	r.load(opts.Base)
	for _, e := range opts.Tail {
		r.note(e)
	}
	r.synced = r.history.last.Op

	if !opts.Fresh {
		// A promise that names this replica is never taken up again: before
		// the restart it may have sent entries that it then lost.
		return r
	}
	switch members := r.members(); {
	case members.isVoter(r.self):
		r.promise(Promise{Primary: members.Voters[0]})
	case r.state.Promise.View < r.history.last.View:
		r.promise(Promise{View: r.history.last.View})
	default:
		r.save()
	}
	return r
}

// Step handles a message. An error means that the message was dropped.
func (r *Replica) Step(now time.Time, m Message) error {
	if err := m.check(); err != nil {
		return err
	}
	r.now = now
	defer r.act()
	if !r.admit(&m) {
		return nil
	}

	mine := r.state.Promise
	switch {
	case m.Promise.View < mine.View || m.Promise.Primary.Nonce == 0:
		r.onStale(&m)
		return nil
	case m.Promise.View > mine.View || mine.Primary.Nonce == 0:
		r.promise(m.Promise)
	case m.Promise != mine && m.fromLeader():
		// This replica backed the loser of a view that had two candidates.
		if r.lead != nil {
			return fmt.Errorf("vr: %v also leads view %d", m.From, mine.View)
		}
		r.promise(m.Promise)
	}

	switch {
	case r.lead != nil:
		r.stepPrimary(&m)
		return nil
	case r.election != nil:
		return r.stepCandidate(&m)
	default:
		return r.stepBackup(&m)
	}
}

// onStale tells a replica that is behind which view this one has joined.
func (r *Replica) onStale(m *Message) {
	if r.lead != nil && r.greet(m) {
		return
	}
	if m.Kind != Recovery && m.Promise.View < r.state.Promise.View && r.state.Promise.Primary.Nonce != 0 {
		r.send(m.From, Message{Kind: StartViewChange})
	}
}

// SetPromptCommit says whether a primary tells backups of each commit at once, from the
// next Wake or Step on. At first it does not: the news rides on the next chunk, or follows
// within about a tenth of a second.
func (r *Replica) SetPromptCommit(prompt bool) { r.promptCommit = prompt }

// Wake makes the replica look at the time, its links and its log again.
func (r *Replica) Wake(now time.Time) {
	r.now = now
	r.act()
}

// Stamp stands for everything written to the Log so far.
func (r *Replica) Stamp() Stamp { return Stamp{saves: r.saves, cuts: r.cuts, last: r.history.last} }

// Synced reports that the writes that a Stamp stands for are durable.
func (r *Replica) Synced(now time.Time, s Stamp) {
	r.saved = max(r.saved, s.saves)
	// After a cut the same ops may hold other entries, not yet on disk. The
	// stamp of the write that carries the cut will cover them.
	if s.cuts == r.cuts {
		r.synced = max(r.synced, s.last.Op)
	}
	r.Wake(now)
}

// act does whatever the present state calls for. Handlers only change state,
// so that nothing is forgotten while an unsynced promise keeps a replica quiet.
func (r *Replica) act() {
	for again := true; again && r.saved == r.saves; {
		switch {
		case r.lead != nil:
			again = r.actAsPrimary()
		case r.election != nil:
			again = r.actAsCandidate()
		default:
			again = r.actAsBackup()
		}
	}
}

// promise joins a view, and from then on acknowledges nothing in older ones.
func (r *Replica) promise(p Promise) {
	r.state.Promise = p
	r.lead, r.election, r.view = nil, nil, viewState{}
	if p.Primary == r.self {
		r.election = &election{}
	}
	r.save()
}

func (r *Replica) save() {
	r.saves++
	r.log.Save(r.state)
}

func (r *Replica) send(to Member, m Message) {
	if r.saved != r.saves || to.Broker == r.self.Broker || r.net.Link(to.Broker).Session == 0 {
		return
	}
	m.From, m.To, m.Promise = r.self, to, r.state.Promise
	if r.goal.includes(r.self.Broker) {
		m.Plan = r.goal.Version
	}
	r.net.Send(m)
}

// broadcast sends m to every member that may still exist.
func (r *Replica) broadcast(m Message) {
	for member := range r.members().all() {
		if !r.isLost(member) {
			r.send(member, m)
		}
	}
}

func (r *Replica) append(e Entry) {
	r.note(e)
	r.log.Append(e)
}

// note records an entry's effect. A Members entry counts from when it is
// appended, not from when it commits.
func (r *Replica) note(e Entry) {
	r.history.append(e.Position())
	if m := e.Members(); m != nil {
		r.configs = append(r.configs, config{op: e.Position().Op, members: m})
	}
}

func (r *Replica) cut(op uint64) {
	r.history.cut(op)
	r.configs = slices.DeleteFunc(r.configs, func(c config) bool { return c.op > op })
	r.synced = min(r.synced, op)
	r.cuts++
	r.log.Cut(op)
}

func (r *Replica) raiseCommit(op uint64) {
	r.commit = max(r.commit, op)
	for len(r.configs) > 1 && r.configs[1].op <= r.commit {
		r.configs = r.configs[1:]
	}
}
