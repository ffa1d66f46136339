package sim

import (
	"slices"
	"time"

	"github.com/viewlog/viewlog/internal/memfs"
	"github.com/viewlog/viewlog/internal/node"
)

// fault is one thing that can go wrong with a broker. It reports whether it did.
type fault struct {
	name   string
	strike func(w *world, b *broker) bool
}

var faults = []fault{
	{"kill", func(w *world, b *broker) bool { return w.restart(b, false) }},
	{"power cut", (*world).cutPower},
	{"power cut everywhere", (*world).blackout},
	{"power cut in recovery", (*world).failRecovery},
	{"shutdown", (*world).shutDown},
	{"pause", (*world).pauseAWhile},
	{"isolation", (*world).isolate},
	{"cut link", (*world).cutLink},
	{"split", (*world).split},
	{"reset link", (*world).resetLinks},
	{"slow disk", (*world).slowDisk},
	{"failed sync", (*world).failSync},
	{"wipe", (*world).wipe},
	{"lost folder", (*world).loseFolder},
	{"restore", (*world).restore},
	{"flipped bit", (*world).flipBit},
	{"misdirected write", (*world).misdirect},
	{"damaged journal", (*world).damageJournal},
	{"full disk", (*world).fillDisk},
}

func (w *world) startFaults() {
	w.every(w.mix.faultEvery, func() bool {
		if len(w.mix.faults) > 0 {
			name := pick(w.rng, w.mix.faults...)
			w.strike(faults[slices.IndexFunc(faults, func(f fault) bool { return f.name == name })], pick(w.rng, w.brokers...))
		}
		return len(w.calm) < len(w.brokers)
	})
}

func (w *world) strike(f fault, b *broker) {
	if !w.calm[b.id] && f.strike(w, b) {
		w.logf("fault: %s, broker %d", f.name, b.id)
		w.counts["fault: "+f.name]++
	}
}

// ambush may strike a broker at one of the protocol's delicate moments, which
// faults at random times would seldom hit.
func (w *world) ambush(b *broker) {
	if !w.chance(w.mix.ambush) {
		return
	}
	w.after(w.about(w.mix.diskLatency+w.mix.latency), func() {
		w.strike(fault{"ambush", func(w *world, b *broker) bool {
			switch w.rng.IntN(4) {
			case 0:
				return w.isolate(b)
			case 1:
				return w.resetLinks(b)
			default:
				return w.restart(b, w.chance(0.7))
			}
		}}, b)
	})
}

func (w *world) aWhile() time.Duration {
	return w.about(w.millis(100, 1000, 2500))
}

func (w *world) restart(b *broker, power bool) bool {
	w.crash(b, power)
	w.restartSoon(b)
	return true
}

func (w *world) cutPower(b *broker) bool { return w.restart(b, true) }

func (w *world) blackout(*broker) bool {
	for _, b := range w.brokers {
		if !w.calm[b.id] {
			w.restart(b, true)
		}
	}
	return true
}

func (w *world) failRecovery(b *broker) bool {
	w.restart(b, w.chance(0.5))
	b.fs.FailAfter(w.rng.IntN(30))
	b.diskFailing = true
	return true
}

func (w *world) shutDown(b *broker) bool {
	p := b.proc
	if p == nil {
		return false
	}
	p.onStopped = func() { w.restartSoon(b) }
	w.input(p, (*node.Node).Shutdown)
	return true
}

func (w *world) pauseAWhile(b *broker) bool {
	if b.proc != nil {
		w.pause(b.proc, w.aWhile())
	}
	return b.proc != nil
}

// isolate cuts all of a broker's links: inwards, outwards or both.
func (w *world) isolate(b *broker) bool {
	d, way := w.aWhile(), w.rng.IntN(4)
	for _, other := range w.brokers {
		if way != 0 {
			w.cut(b.id, other.id, d)
		}
		if way != 1 {
			w.cut(other.id, b.id, d)
		}
	}
	return true
}

func (w *world) cutLink(b *broker) bool {
	other, d := pick(w.rng, w.brokers...), 2*w.aWhile()
	if w.cut(b.id, other.id, d); w.chance(0.5) {
		w.cut(other.id, b.id, d)
	}
	return other != b
}

func (w *world) split(*broker) bool {
	sides, d := w.rng.Uint32(), 2*w.aWhile()
	for _, a := range w.brokers {
		for _, b := range w.brokers {
			if !w.calm[a.id] && sides>>a.id&1 != sides>>b.id&1 {
				w.cutBoth(a.id, b.id, d)
			}
		}
	}
	return true
}

// resetLinks makes the others give a broker up at once, as a firewall that
// rejects connections does, while the broker itself notices nothing.
func (w *world) resetLinks(b *broker) bool {
	d := w.aWhile() / 4
	for _, other := range w.brokers {
		if other != b && w.chance(0.8) {
			w.cutBoth(b.id, other.id, d)
			w.input(other.proc, func(n *node.Node) { n.Unreachable(b.id) })
		}
	}
	return true
}

func (w *world) slowDisk(b *broker) bool {
	b.slowBy = w.millis(50, 500, 20_000)
	b.slowUntil = w.now + 3*w.aWhile()
	return true
}

func (w *world) failSync(b *broker) bool {
	b.fs.FailNextSync()
	b.diskFailing = true
	return true
}

// forget stops a broker and lets change take data from its disk, unless that
// would take a majority.
func (w *world) forget(b *broker, change func()) bool {
	if !w.mayForget(b) {
		return false
	}
	w.restart(b, w.chance(0.5))
	change()
	b.forgetful = true
	w.groups.forget(b.id)
	return true
}

func (w *world) wipe(b *broker) bool { return w.forget(b, func() { b.fs = memfs.New() }) }

func (w *world) loseFolder(b *broker) bool {
	folder := "topics"
	if len(w.topics) > 0 && w.chance(0.7) {
		folder += "/" + pick(w.rng, w.topics...).name
	}
	return w.forget(b, func() { b.fs.RemoveAll(folder) })
}

// restore takes a backup, or puts back the one that it took before.
func (w *world) restore(b *broker) bool {
	if b.backup == nil {
		b.backup = b.fs.Clone()
		return false
	}
	return w.forget(b, func() { b.fs, b.backup, b.restored = b.backup, nil, true })
}

// spare ends the faults of a broker, and of its links to others that are spared.
func (w *world) spare(b *broker) {
	w.calm[b.id] = true
	b.slowUntil, b.fullUntil = 0, 0
	b.fs.SetCapacity(0)
	for _, other := range w.brokers {
		if w.calm[other.id] {
			w.cutBoth(b.id, other.id, 0)
		}
	}
	if b.diskFailing {
		w.crash(b, false)
	}
	if p := b.proc; p != nil {
		p.pausedUntil = 0
		w.resume(p)
	}
	w.start(b)
}
