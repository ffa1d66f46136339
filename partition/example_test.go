package partition_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"time"

	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/segment"
	"github.com/viewlog/viewlog/vr"
)

// loneHost runs the only replica of a partition. With more, Send would carry
// Message.AppendTo to the other brokers, and Link would say which of them are up.
type loneHost struct {
	store   *segment.Store
	replica *partition.Replica
	tasks   []partition.Task
}

func (*loneHost) Send(partition.Message)      {}
func (*loneHost) Link(int32) vr.Link          { return vr.Link{Session: 1} }
func (*loneHost) Reaches(_, _ int32) bool     { return true }
func (*loneHost) Room(int32) bool             { return true }
func (*loneHost) Reserve(int32, int)          {}
func (*loneHost) Wrote()                      {} // run stamps every round
func (h *loneHost) Space(int32) segment.Space { return h.store.Space() }
func (h *loneHost) Go(t partition.Task)       { h.tasks = append(h.tasks, t) }

// startHost opens the partition in dir, or creates it there.
func startHost(dir string) *loneHost {
	h := &loneHost{}
	var err error
	h.store, err = segment.Open(segment.DirFS(dir), segment.Options{
		JournalFileBytes: 1 << 20, ReserveBytes: -1, Salt: rand.Uint64(),
		Snapshot: func(segment.LogID) []byte { return h.replica.Snapshot() },
	})
	exitOn(err)
	self := vr.Member{Broker: 1, Nonce: rand.Uint64() | 1}
	opts := partition.Options{Broker: self.Broker, Host: h}
	if logs := h.store.Logs(); len(logs) > 0 {
		h.replica, err = partition.Open(logs[0], opts, self.Nonce)
		exitOn(err)
	} else {
		log := h.store.Create(segment.LogID{Topic: [16]byte{1}}, "orders", nil)
		h.replica = partition.Create(log, opts, partition.Origin{Nonce: self.Nonce, Founders: []vr.Member{self}})
	}
	h.run()
	return h
}

// run is the loop. It does the tasks in line, until there are none.
func (h *loneHost) run() {
	for busy := true; busy; {
		now := time.Now()
		h.replica.Settle(now)
		stamp, round := h.replica.Stamp(), h.store.Pending()
		writes, _ := h.store.Tasks(now)
		for _, t := range writes {
			t.Run()
			exitOn(h.store.Finish(t))
		}
		if h.store.Synced() >= round {
			h.replica.Synced(now, stamp)
		}
		tasks := h.tasks
		h.tasks = nil
		for _, t := range tasks {
			t.Run()
			t.Done()
		}
		busy = len(writes)+len(tasks) > 0 || h.store.Dirty()
	}
}

func (h *loneHost) produce(sequence int32, value string) {
	batch := protocol.BuildBatch([]protocol.Record{{Value: []byte(value)}},
		protocol.BatchOptions{Idempotent: true, ProducerID: 7, BaseSequence: sequence})
	h.replica.Append(time.Now(), batch, partition.AppendOptions{}, func(p partition.Produced, err error) {
		fmt.Printf("%s: offset %d, %v\n", value, p.BaseOffset, protocol.CodeOf(err))
	})
	h.run()
}

func (h *loneHost) stop() {
	h.replica.Close()
	exitOn(h.store.Close())
}

func exitOn(err error) {
	if err != nil {
		panic(err)
	}
}

// A producer repeats a batch after the broker has restarted, and it is stored once.
func Example() {
	dir, err := os.MkdirTemp("", "partition")
	exitOn(err)
	defer func() { exitOn(os.RemoveAll(dir)) }()

	h := startHost(dir)
	h.produce(0, "tea")
	h.produce(1, "milk")
	h.stop()

	h = startHost(dir)
	defer h.stop()
	h.produce(1, "milk")
	h.produce(2, "sugar")

	parts, err := h.replica.Reader(0, 1<<20).Batches(0, 1<<20, true)
	exitOn(err)
	for _, rest := range parts {
		for len(rest) > 0 {
			var batch protocol.Batch
			batch, rest, err = protocol.NextBatch(rest)
			exitOn(err)
			records, err := batch.Records()
			exitOn(err)
			fmt.Printf("read %s at offset %d\n", records[0].Value, records[0].Offset)
		}
	}
	// Output:
	// tea: offset 0, NONE
	// milk: offset 1, NONE
	// milk: offset 1, NONE
	// sugar: offset 2, NONE
	// read tea at offset 0
	// read milk at offset 1
	// read sugar at offset 2
}
