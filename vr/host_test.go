package vr_test

import (
	"slices"

	"github.com/viewlog/viewlog/vr"
)

// entrySize is what every entry counts against a window.
const entrySize = 100

// entry is a record if it has a value, a Members entry if it has members, and
// otherwise a View entry.
type entry struct {
	at      vr.Position
	value   string
	members *vr.Members
}

func (e entry) Position() vr.Position { return e.at }
func (e entry) Size() int             { return entrySize }
func (e entry) Members() *vr.Members  { return e.members }

// image is all that a replica stores. Its entries are never changed in place,
// so a copy of the struct is a copy of the disk.
type image struct {
	self     vr.Member
	founders *vr.Members
	state    vr.State
	entries  []entry
	// commit is the saved hint. The entries up to floor are cleaned: only the
	// checks may look at them.
	commit, floor uint64
}

func (im *image) holds(p vr.Position) bool {
	return p.Op == 0 || p.Op <= uint64(len(im.entries)) && im.entries[p.Op-1].at == p
}

// base sums up the entries through op.
func (im *image) base(op uint64) vr.Base {
	b := vr.Base{Members: im.founders}
	for i, e := range im.entries[:op] {
		if i == 0 || e.at.View != b.Last.View {
			b.Views = append(b.Views, e.at)
		}
		if b.Last = e.at; e.members != nil {
			b.Members = e.members
		}
	}
	return b
}

// flush is a write that has begun and is not yet durable.
type flush struct {
	image image
	stamp vr.Stamp
}

// broker hosts one replica, as its vr.Log and its vr.Network.
type broker struct {
	sessions [10]uint64 // by peer; a map would be a third of these tests' time

	c       *cluster
	id      int32
	replica *vr.Replica // nil while the broker is down
	run     int         // counts its starts
	lives   uint64      // counts its nonces
	flags   vr.Link

	memory, disk, copied image
	dirty                bool
	flushes              []flush
	slow                 bool // the disk syncs only when told to

	checked uint64 // ops compared with the committed log in this run
	leading bool
	writes  []entry
	reads   []read
}

// read waits for a round of Confirm.
type read struct {
	view  uint32
	round uint64
	// committed is how many ops had committed anywhere when it was asked.
	committed int
}

func (b *broker) Build(at vr.Position, members *vr.Members) vr.Entry {
	if members == nil {
		b.c.checkNewView(b, at.View)
	}
	return entry{at: at, members: members}
}

func (b *broker) Append(e vr.Entry) {
	b.memory.entries, b.dirty = append(b.memory.entries, e.(entry)), true
}

func (b *broker) Cut(op uint64) {
	for _, e := range b.memory.entries[op:] {
		if e.at.Op <= uint64(len(b.c.committed)) && b.c.committed[e.at.Op-1].entry == e {
			b.c.fatalf("%s cuts the committed entry %s", b, e)
		}
	}
	b.c.eventf("%s cuts %s", b, logText(b.memory.entries[op:]))
	b.memory.entries, b.dirty = slices.Clip(b.memory.entries[:op]), true
}

func (b *broker) Save(s vr.State) { b.memory.state, b.dirty = s, true }

func (b *broker) Entries(_ int32, from uint64, maxBytes int) (entries []vr.Entry) {
	if from <= b.memory.floor {
		b.c.fatalf("%s reads op %d, below its floor %d", b, from, b.memory.floor)
	}
	rest := b.memory.entries[from-1:]
	for _, e := range rest[:min(len(rest), max(maxBytes/entrySize, 1))] {
		entries = append(entries, e)
	}
	return entries
}

func (b *broker) Floor(from uint64) uint64 {
	if from > b.memory.floor {
		return 0
	}
	return b.memory.floor
}

func (b *broker) Send(m vr.Message) {
	if m.Promise != b.disk.state.Promise {
		b.c.fatalf("%s is sent before its promise is synced", messageText(m))
	}
	if m.Kind == vr.PrepareOk && !b.disk.holds(m.Last) {
		b.c.fatalf("%s is sent before that op is synced", messageText(m))
	}
	b.c.sent++
	b.c.wire = append(b.c.wire, packet{Message: m, run: b.c.broker(m.To.Broker).run})
}

func (b *broker) Link(to int32) vr.Link {
	var session uint64
	if to == b.id {
		session = 1
	} else if to > 0 && int(to) < len(b.sessions) {
		session = b.sessions[to]
	}
	if session == 0 {
		return vr.Link{}
	}
	link := b.c.broker(to).flags
	link.Session = session
	return link
}

func (b *broker) Reaches(x, y int32) bool {
	return b.Link(x).Session != 0 && b.c.broker(x).Link(y).Session != 0
}

// boot starts the replica from its disk, under a new nonce if fresh.
func (b *broker) boot(fresh bool) {
	b.memory = b.disk
	b.memory.entries = slices.Clip(b.memory.entries)
	if fresh {
		b.lives++
		b.memory.self = vr.Member{Broker: b.id, Nonce: b.lives}
	}
	opts := vr.Options{
		Self: b.memory.self, Log: b, Network: b, Fresh: fresh, Window: b.c.window,
		State: b.memory.state, Base: b.memory.base(b.memory.commit),
	}
	for _, e := range b.memory.entries[b.memory.commit:] {
		opts.Tail = append(opts.Tail, e)
	}
	b.run++
	b.replica = vr.New(opts)
	b.replica.SetGoal(b.c.goal)
}

// powerOff forgets all that is not on the disk.
func (b *broker) powerOff() {
	b.replica, b.flushes, b.writes, b.reads = nil, nil, nil, nil
	b.dirty, b.slow, b.leading, b.checked, b.flags = false, false, false, 0, vr.Link{}
}

func (b *broker) beginSync() {
	b.memory.commit = b.replica.Commit()
	b.flushes, b.dirty = append(b.flushes, flush{b.memory, b.replica.Stamp()}), false
}

// endSync completes the oldest write.
func (b *broker) endSync() {
	f := b.flushes[0]
	b.disk, b.flushes = f.image, b.flushes[1:]
	b.replica.Synced(b.c.now, f.stamp)
	b.c.observe(b)
}

// sync makes all that is written durable, and reports whether there was any.
func (b *broker) sync() bool {
	if b.dirty {
		b.beginSync()
	}
	pending := len(b.flushes) > 0
	for len(b.flushes) > 0 {
		b.endSync()
	}
	return pending
}

func (b *broker) wake() {
	b.replica.Wake(b.c.now)
	b.c.observe(b)
}

// write proposes a record, and reports whether the replica took it.
func (b *broker) write(value string) bool {
	s := b.replica.Status()
	if !s.Writable {
		return false
	}
	e := entry{at: vr.Position{View: s.Promise.View, Op: s.Last.Op + 1}, value: value}
	b.writes = append(b.writes, e)
	b.replica.Propose(b.c.now, e)
	b.c.observe(b)
	return true
}

// read asks for the view to be confirmed, and reports whether the replica serves.
func (b *broker) read() bool {
	s := b.replica.Status()
	if !s.Serving {
		return false
	}
	b.reads = append(b.reads, read{view: s.Promise.View, committed: len(b.c.committed), round: b.replica.Confirm(b.c.now)})
	b.c.observe(b)
	return true
}

// trim cleans the committed log.
func (b *broker) trim() { b.memory.floor, b.dirty = b.replica.Commit(), true }

// install copies the cleaned part of another replica's log.
func (b *broker) install(from *broker) bool {
	floor := from.memory.floor
	defer b.c.observe(b)
	return b.replica.Install(b.c.now, from.memory.base(floor), func() {
		b.memory.entries, b.memory.floor, b.dirty = slices.Clip(from.memory.entries[:floor]), floor, true
	})
}
