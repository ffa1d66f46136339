//go:build linux

package chaos

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/viewlog/viewlog/e2e/internal/faultnet"
	"github.com/viewlog/viewlog/e2e/internal/history"
)

// clientHosts are the machines that the workers run on.
var clientHosts = []faultnet.Host{101, 102}

// A crew is workers that stop together.
type crew struct {
	world    *world
	stopping atomic.Bool
	workers  []*worker
}

// A worker is one client program, which is started again whenever it fails or is crashed.
type worker struct {
	*world
	crew   *crew
	name   string
	host   faultnet.Host
	random *rand.Rand
	// ctx ends with the present life.
	ctx   context.Context
	crash atomic.Pointer[context.CancelFunc]
	ids   int
	// futile counts the last lives in a row that had no success.
	futile int
	// successes counts what shows that the cluster works for it.
	successes atomic.Int64
	ended     atomic.Bool
}

func (w *world) newCrew() *crew { return &crew{world: w} }

// start runs one life after another. A life returns nil once it has seen that its crew stops.
func (c *crew) start(name string, life func(*worker) error) {
	w := c.world
	wk := &worker{world: w, crew: c, name: name, host: clientHosts[len(w.workers)%len(clientHosts)], random: rand.New(rand.NewPCG(w.seed, uint64(1000+len(w.workers))))}
	w.workers, c.workers = append(w.workers, wk), append(c.workers, wk)
	var running sync.WaitGroup
	w.t.Cleanup(running.Wait)
	running.Go(func() {
		defer wk.ended.Store(true)
		for w.t.Context().Err() == nil && !c.stopping.Load() {
			var cancel context.CancelFunc
			wk.ctx, cancel = context.WithCancel(w.t.Context())
			wk.crash.Store(&cancel)
			before := wk.successes.Load()
			err := life(wk)
			if wk.futile++; wk.successes.Load() > before {
				wk.futile = 0
			}
			if err != nil {
				w.story.Printf("%s starts again: %v", name, err)
				wk.pause(100 * time.Millisecond)
			}
			cancel()
		}
	})
}

// stop lets each worker finish what it has begun.
func (c *crew) stop() {
	c.stopping.Store(true)
	c.world.await("the workers have stopped", func(context.Context) error {
		return laggards(c.workers, func(wk *worker) bool { return wk.ended.Load() })
	})
}

func laggards(workers []*worker, done func(*worker) bool) (err error) {
	for _, wk := range workers {
		if !done(wk) {
			err = errors.Join(err, fmt.Errorf("%s has not", wk.name))
		}
	}
	return err
}

// awaitProgress requires of each worker a success that it began after now.
func (w *world) awaitProgress() {
	goals := map[*worker]int64{}
	for _, wk := range w.workers {
		goals[wk] = wk.successes.Load() + 2
	}
	w.await("each worker has succeeded", func(context.Context) error {
		return laggards(w.workers, func(wk *worker) bool { return wk.successes.Load() >= goals[wk] })
	})
}

// pause paces the load, and reports whether to go on. Waking late shows a machine that is short of
// CPU, and earns a longer rest, or the load alone could keep every request from ending in time.
func (wk *worker) pause(mean time.Duration) bool {
	due := time.Now().Add(time.Duration(wk.random.Int64N(int64(2*mean) + 1)))
	wk.sleep(time.Until(due))
	wk.sleep(min(10*(time.Since(due)-time.Millisecond), time.Second))
	return wk.ctx.Err() == nil && !wk.crew.stopping.Load()
}

func (wk *worker) sleep(d time.Duration) {
	select {
	case <-wk.ctx.Done():
	case <-time.After(d):
	}
}

// stretch lengthens a timeout for a worker that keeps failing, which on a slow machine the timeout itself may cause.
func (wk *worker) stretch(timeout time.Duration) time.Duration { return timeout << min(wk.futile, 3) }

// fail reports what no fault may cause, unless the run has already been abandoned.
func (wk *worker) fail(err error) {
	if wk.t.Context().Err() == nil {
		wk.t.Errorf("%s after %v: %v", wk.name, wk.now(), err)
	}
}

func (wk *worker) nextID() history.ID {
	wk.ids++
	return history.ID{Writer: wk.name, N: wk.ids}
}

const tableKeys = 100

func (wk *worker) newSend(log history.Log) history.Send {
	s := history.Send{ID: wk.nextID(), Log: log, Began: wk.now()}
	if log.Topic == table.name {
		s.Key, s.Tombstone = fmt.Sprint("key", wk.random.IntN(tableKeys)), isTombstone(s.ID)
	}
	return s
}

// settle completes a send with a producer's verdict. It is for any goroutine.
func (wk *worker) settle(s history.Send, offset int64, err error) history.Send {
	if s.Ended = wk.now(); err == nil {
		s.Outcome, s.Offset = history.Done, offset
	}
	return s
}

func (wk *worker) dial(ctx context.Context, _, addr string) (net.Conn, error) {
	i := slices.IndexFunc(wk.IDs(), func(id int32) bool { return addr == wk.Addr(id) || addr == wk.HTTPAddr(id) })
	if i < 0 {
		err := fmt.Errorf("%s is no broker's address", addr)
		wk.fail(err)
		return nil, err
	}
	return wk.network.Dial(ctx, wk.host, faultnet.Host(wk.IDs()[i]), addr)
}

// options make a client that says no goodbye when the life ends.
func (wk *worker) options(more ...kgo.Opt) []kgo.Opt {
	return wk.clientOptions(append([]kgo.Opt{
		kgo.WithContext(wk.ctx), kgo.Dialer(wk.dial), kgo.ClientID(wk.name), kgo.RequestTimeoutOverhead(wk.stretch(requestTimeout)), kgo.ProduceRequestTimeout(requestTimeout),
		kgo.WithLogger(kgo.BasicLogger(wk.clientLog.Writer(), kgo.LogLevelInfo, func() string { return time.Now().Format("15:04:05.000000 ") + wk.name + " " })),
	}, more...)...)
}

// withClient runs a life with a client. Only closing that releases a write whose fate it does not know.
func (wk *worker) withClient(life func(*kgo.Client) error, more ...kgo.Opt) error {
	client, err := kgo.NewClient(wk.options(more...)...)
	if err != nil {
		wk.fail(err)
		return err
	}
	defer wk.closeWithLife(client.Close)()
	return life(client)
}

func (wk *worker) closeWithLife(closeClient func()) (closeNow func()) {
	once := sync.OnceFunc(closeClient)
	context.AfterFunc(wk.ctx, once)
	return func() {
		(*wk.crash.Load())()
		once()
	}
}
