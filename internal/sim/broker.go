package sim

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/viewlog/viewlog/internal/memfs"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/segment"
)

var epoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

// broker is a machine: a disk, a clock, and perhaps a process.
type broker struct {
	id     int32
	fs     *memfs.FS
	offset time.Duration
	rate   float64
	proc   *process

	foreign bool // its disk is another cluster's, with another history
	// refuses is set while the machine is up without a process.
	refuses     bool
	slowUntil   time.Duration
	slowBy      time.Duration
	backup      *memfs.FS
	restored    bool // the next start gets --restored
	diskFailing bool // a storage error is expected
	forgetful   bool // its disk has lost data at some time
	damaged     bool // or had bytes changed
	fullUntil   time.Duration
}

// process is one run of a broker.
type process struct {
	*broker
	node        *node.Node
	pausedUntil time.Duration
	held        []func() // inputs that wait for the pause to end
	tasks       []*node.Task
	flushing    bool
	wakeAt      time.Duration
	onStopped   func()
	// syncs counts the moments at which one of its replicas saw a sync.
	syncs    int
	syncedAt time.Duration
	// started counts its tasks, and finished is the highest that has ended.
	started, finished int
}

func (p *process) running() bool { return p.proc == p }

func (w *world) clock(b *broker) time.Time {
	return epoch.Add(b.offset + time.Duration(float64(w.now)*b.rate))
}

func (w *world) broker(id int32) *broker { return w.brokers[id-1] }

func (w *world) startBrokers() {
	for i := range w.mix.founders + w.mix.joiners {
		b := &broker{id: int32(i + 1), fs: memfs.New(), rate: 1 + w.mix.clockSkew*(2*w.rng.Float64()-1), refuses: true}
		b.offset = time.Duration(w.mix.clockSkew * float64(w.about(time.Minute)))
		w.brokers = append(w.brokers, b)
		w.after(w.about(20*time.Millisecond), func() { w.start(b) })
	}
}

// start starts a process on a broker that has none.
func (w *world) start(b *broker) {
	if b.proc != nil {
		return
	}
	p := &process{broker: b}
	cfg := w.mix.node
	cfg.ID, cfg.PeerAddr, cfg.Peers = b.id, fmt.Sprint("broker", b.id), map[int32]string{}
	if cfg.Restored = b.restored; !b.foreign {
		cfg.Observer = observer{w, p}
	}
	// Once others may vote, empty founders would found a second cluster. So the operator
	// has a founder that has lost its disk join, as the manual says.
	joins := b.forgetful && w.mix.joiners > 0 && len(w.groups.get(node.MetadataID).history.records) > 0
	for _, other := range w.brokers {
		if joins && other != b || !joins && int(other.id) <= w.mix.founders {
			cfg.Peers[other.id] = fmt.Sprint("broker", other.id)
		}
	}
	for i := 0; i < len(cfg.Seed); i += 8 {
		binary.LittleEndian.PutUint64(cfg.Seed[i:], w.rng.Uint64())
	}
	cfg.Logger = slog.New(nodeLog{w, b})
	w.logf("broker %d starts", b.id)
	var err error
	if p.node, err = node.Open(b.fs, cfg, w.clock(b)); err != nil {
		if damage, ok := errors.AsType[*segment.DamageError](err); ok && b.damaged && damage.Log != (segment.LogID{}) {
			// The operator does as the error says.
			w.counts["damaged folders removed by hand"]++
			b.fs.RemoveAll(path.Dir(damage.File))
			w.groups.get(damage.Log).replicas[b.id], b.diskFailing = nil, true
		}
		// Even the reserve may be used up.
		b.diskFailing = b.diskFailing || w.now < b.fullUntil
		w.diskError(b, err)
		return
	}
	b.proc = p
	w.flush(p)
}

// nodeLog adds a node's log lines to the story, and counts its repairs and timeouts.
type nodeLog struct {
	w *world
	b *broker
}

func (l nodeLog) Enabled(_ context.Context, level slog.Level) bool { return level >= slog.LevelInfo }
func (l nodeLog) WithAttrs([]slog.Attr) slog.Handler               { return l }
func (l nodeLog) WithGroup(string) slog.Handler                    { return l }

func (l nodeLog) Handle(_ context.Context, r slog.Record) error {
	if strings.HasPrefix(r.Message, "repaired") {
		l.w.counts["blocks repaired"]++
	}
	if strings.HasSuffix(r.Message, "transaction that timed out") {
		l.w.counts["transactions timed out"]++
	}
	if l.w.log != nil {
		l.w.logf("broker %d logs: %s %v", l.b.id, r.Message, slices.Collect(r.Attrs))
	}
	return nil
}

// diskError ends a process that has stopped on an error, which only a failing
// disk excuses.
func (w *world) diskError(b *broker, err error) {
	if !b.diskFailing {
		w.failf("broker %d stopped: %v", b.id, err)
	}
	w.logf("broker %d stopped: %v", b.id, err)
	w.counts["stops on a disk error"]++
	w.crash(b, w.chance(0.5))
	w.restartSoon(b)
}

// input gives a process an input. Inputs that come close together share a Flush.
func (w *world) input(p *process, fn func(*node.Node)) {
	switch {
	case p == nil || !p.running():
	case w.now < p.pausedUntil || len(p.held) > 0:
		p.held = append(p.held, func() { w.input(p, fn) })
	default:
		p.node.Advance(w.clock(p.broker))
		fn(p.node)
		if p.flushing {
			return
		}
		if !w.chance(0.2) {
			w.flush(p)
			return
		}
		p.flushing = true
		w.after(w.about(w.mix.latency/2), func() {
			p.flushing = false
			w.input(p, func(*node.Node) {})
		})
	}
}

func (w *world) flush(p *process) {
	fx := p.node.Flush()
	if fx.Err != nil {
		w.diskError(p.broker, fx.Err)
		return
	}
	for _, s := range fx.Sends {
		p.restored = false // a node speaks only once its renewal is on disk
		w.send(p, s)
	}
	for _, t := range fx.Tasks {
		w.runTask(p, t)
	}
	if fx.Stopped {
		w.crash(p.broker, false)
		p.onStopped()
		return
	}
	if fx.Wake.IsZero() {
		return
	}
	at := w.now + time.Duration(float64(fx.Wake.Sub(w.clock(p.broker)))/p.rate) + time.Microsecond
	if p.wakeAt <= w.now || at+time.Microsecond < p.wakeAt {
		p.wakeAt = at
		w.after(at-w.now, func() {
			if p.wakeAt <= w.now {
				w.input(p, func(*node.Node) {})
			}
		})
	}
}

// runTask runs a task at some later moment, and reports that later still.
func (w *world) runTask(p *process, t *node.Task) {
	delay := w.about(w.mix.diskLatency)
	if t.Cheap {
		delay /= 20
	} else if w.now < p.slowUntil {
		// A task cannot be hurried once the faults stop, so its stall must leave most
		// of the bound for writes.
		delay += min(w.about(p.slowBy), p.slowUntil-w.now, writeBound/3)
	}
	p.tasks, p.started = append(p.tasks, t), p.started+1
	number := p.started
	before := time.Duration(w.rng.Float64() * float64(delay))
	w.after(before, func() {
		if !p.running() {
			return
		}
		p.tasks = slices.DeleteFunc(p.tasks, func(o *node.Task) bool { return o == t })
		t.Run()
		w.after(delay-before, func() {
			w.input(p, func(n *node.Node) {
				p.finished = max(p.finished, number)
				n.Finish(t)
			})
		})
	})
}

// crash ends a broker's process, if it has one, in the middle of its I/O. With
// power the machine goes too, and with it what was not synced.
func (w *world) crash(b *broker, power bool) {
	if p := b.proc; p != nil {
		b.fs.FailAfter(w.rng.IntN(6))
		for _, i := range w.rng.Perm(len(p.tasks)) {
			p.tasks[i].Run()
		}
	}
	b.proc, b.refuses, b.diskFailing = nil, !power, false
	if power {
		b.fs.PowerCut(w.rng)
	} else {
		b.fs.Kill()
	}
	for _, other := range w.brokers {
		w.refuse(b, other.proc)
	}
}

func (w *world) restartSoon(b *broker) {
	w.after(w.about(w.millis(2, 100, 1000)), func() { w.start(b) })
}

func (w *world) pause(p *process, d time.Duration) {
	p.pausedUntil = w.now + d
	w.after(d, func() { w.resume(p) })
}

func (w *world) resume(p *process) {
	if w.now < p.pausedUntil {
		return
	}
	held := p.held
	p.held = nil
	for _, input := range held {
		input()
	}
}
