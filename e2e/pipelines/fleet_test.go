package pipelines

import (
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
)

const fleetSize = 2

// A fleet keeps workers running, and replaces those that die.
type fleet struct {
	*world
	fed [partitions]int64
	// fuse counts down the workers' requests within transactions. The one that takes it to 0 kills its sender.
	fuse                        atomic.Int64
	workers                     [fleetSize]atomic.Pointer[worker]
	commits, kills, brokerKills atomic.Int64
}

// startFleet gives each life of a worker a new transform, and transactions of up to limit records.
func (w *world) startFleet(limit int, newTransform func() transform) *fleet {
	f := &fleet{world: w}
	var wg sync.WaitGroup
	for slot := range fleetSize {
		wg.Go(func() {
			for random := rand.New(rand.NewPCG(w.seed, uint64(1+slot))); w.ctx.Err() == nil && !w.t.Failed(); {
				f.live(slot, newTransform(), limit, random)
			}
		})
	}
	w.t.Cleanup(wg.Wait)
	return f
}

func workerID(slot int) string { return fmt.Sprint("worker-", slot) }

func (f *fleet) live(slot int, work transform, limit int, random *rand.Rand) {
	wk, err := f.newWorker(workerID(slot), 10*time.Second, f.burnFuse)
	if err != nil {
		f.t.Error(err)
		return
	}
	defer wk.kill()
	f.workers[slot].Store(wk)
	// This ends the transaction of the previous life, which readers are waiting for.
	_, _, err = wk.Client().ProducerID(wk.ctx)
	for err == nil {
		var committed bool
		if committed, err = wk.step(work, 1+random.IntN(limit), random.IntN(8) > 0); committed {
			f.commits.Add(1)
		}
	}
	if wk.ctx.Err() == nil {
		f.t.Logf("%s gives up: %v", workerID(slot), err)
	}
}

func (f *fleet) burnFuse(wk *worker, key kmsg.Key) {
	inTransaction := key == kmsg.Produce || key == kmsg.AddPartitionsToTxn || key == kmsg.AddOffsetsToTxn || key == kmsg.TxnOffsetCommit || key == kmsg.EndTxn
	if inTransaction && f.fuse.Add(-1) == 0 {
		wk.kill()
		f.kills.Add(1)
	}
}

func (f *fleet) killAll() {
	for slot := range f.workers {
		f.workers[slot].Load().kill()
	}
}

func rounds() int {
	if testing.Short() {
		return 3
	}
	return 6
}

// round has the input processed while a worker and some brokers are killed. It calls
// meanwhile after the brokers' crash.
func (f *fleet) round(input []*kgo.Record, meanwhile func()) {
	f.t.Helper()
	victims := f.pickBrokers(workerID(f.random.IntN(fleetSize)))
	crashAt := f.commits.Load() + f.random.Int64N(4)
	f.fuse.Store(1 + f.random.Int64N(20))
	f.must(f.client.ProduceSync(f.ctx, input...).FirstErr())
	for _, r := range input {
		f.fed[r.Partition]++
	}
	f.await("the workers commit", func() bool { return f.commits.Load() >= crashAt || f.consumed(f.fed) })
	f.crash(victims)
	f.brokerKills.Add(int64(len(victims)))
	meanwhile()
	f.await("the input is consumed", func() bool { return f.consumed(f.fed) })
	if len(victims) == 1 {
		f.Restart(victims[0])
	}
	f.WaitReady()
}

// pickBrokers chooses the victims of a crash, with a bias to those that matter to a transactional id.
func (w *world) pickBrokers(id string) []int32 {
	w.t.Helper()
	switch anyBroker := 1 + w.random.Int32N(3); w.random.IntN(4) {
	case 0:
		return []int32{w.TransactionCoordinator(id)}
	case 1:
		return []int32{w.GroupCoordinator(group)}
	case 2:
		return []int32{anyBroker}
	default:
		return w.IDs()
	}
}

// crash leaves a single victim down, and restarts more, since they are a majority.
func (w *world) crash(victims []int32) {
	w.t.Helper()
	for _, id := range victims {
		w.Crash(id)
	}
	for i := 0; i < len(victims) && len(victims) > 1; i++ {
		w.Restart(victims[i])
	}
}

// consumed reports whether the group has committed exactly these offsets.
func (w *world) consumed(want [partitions]int64) bool {
	// A client that only asks for offsets keeps dialling a dead coordinator, so this one is replaced rather than retrying.
	if w.asker == nil {
		w.asker = w.newClient(kgo.RequestRetries(0))
	}
	offsets, err := kadm.NewClient(w.asker).FetchOffsets(w.ctx, group)
	if err != nil {
		w.asker.Close()
		w.asker = nil
	}
	var got [partitions]int64
	offsets.Each(func(o kadm.OffsetResponse) { got[o.Partition] = o.At })
	return err == nil && got == want
}

// requireFaults fails a run that proved nothing. The reader has read what the fleet wrote.
func (f *fleet) requireFaults(r *reader) {
	f.t.Helper()
	report := fmt.Sprintf("%d commits, %d abort markers, %d workers killed within a transaction, %d brokers killed",
		f.commits.Load(), r.aborts, f.kills.Load(), f.brokerKills.Load())
	if r.aborts == 0 || f.kills.Load() == 0 || f.brokerKills.Load() == 0 {
		f.t.Fatal("too few faults:", report)
	}
	f.t.Log(report)
}
