// Package node is one broker as a step function: its replicas, its links to
// other brokers, its copy of the metadata, and who is primary where.
//
// A driver calls a Node on one goroutine. It sets the clock with Advance, gives
// it a group of inputs, and calls Flush, which returns what to send and what
// work to run elsewhere. The node starts no goroutine and reads no clock,
// socket or global randomness, so the server and the simulator run the same
// code. Callbacks run on the driver's goroutine and must not block.
package node

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/viewlog/viewlog/internal/coord"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/segment"
)

// tickInterval is how often replicas that are not idle look at the time.
const tickInterval = 50 * time.Millisecond

// PartitionID names a partition by its topic's id.
type PartitionID = segment.LogID

// MetadataID names the metadata partition.
var MetadataID = PartitionID{Topic: metadata.LogTopicID}

// Config configures a Node.
type Config struct {
	ID             int32
	Rack, PeerAddr string
	Endpoints      []metadata.Endpoint
	// Peers are the addresses of the brokers that found the cluster. A broker
	// that is not among them joins through them.
	Peers map[int32]string
	// Restored says that the directory came from a backup.
	Restored bool
	// Seed must be fresh and random at each start.
	Seed   [32]byte
	Logger *slog.Logger

	// Zero values in the rest mean the defaults.

	Store       segment.Options
	MaxReplicas int
	// These are described in partition.Options and partition.SharedOptions.
	CacheBytes, UnsyncedBytes, SnapshotBytesPerSecond int
	MaxProducers, MaxKeys, Window, CompactionKeys     int
	LeaveBehindAfter                                  time.Duration
	// SweepInterval is how often primaries look for retention and compaction to
	// do (a second).
	SweepInterval time.Duration
	// ScrubInterval is the rest between two passes over all files (a day), and
	// ScrubBytesPerSecond their pace (8 MiB).
	ScrubInterval       time.Duration
	ScrubBytesPerSecond int
	// The metadata log rolls at MetadataSegmentBytes (4 MiB), and keeps its
	// tombstones for MetadataDeleteRetention (a day).
	MetadataSegmentBytes    int64
	MetadataDeleteRetention time.Duration
	// MaxSegmentBytes lowers every topic's segment.bytes.
	MaxSegmentBytes int64
	Coordinators    Coordinators
	// ReturnPrimariesAfter is how long a broker must be up before it gets back the
	// partitions whose first replica it has.
	ReturnPrimariesAfter time.Duration
	Observer             Observer
}

// Observer watches a node's replicas from outside, and must not change them.
type Observer interface {
	// Committed sees each block as a replica learns of its commit.
	Committed(id PartitionID, b segment.Block)
	// Settled sees a replica after each of its steps.
	Settled(id PartitionID, r *partition.Replica)
}

// Effects is what a driver must do for a node. Its slices are valid until the
// next Flush.
type Effects struct {
	Sends []Send
	Tasks []*Task
	// Wake is when Flush is due without any input; zero for never.
	Wake time.Time
	// Peers is set when the brokers to dial have changed.
	Peers map[int32]string
	// Stopped says that Shutdown has finished.
	Stopped bool
	// Err is fatal: the node must not be used again, except to Close it.
	Err error
}

// Send is a packet for another broker. It may be lost, repeated or reordered.
type Send struct {
	To     int32
	Packet *Packet
}

// Task is work to run off the loop, in any order, and then hand to Finish.
type Task struct {
	// Cheap work takes a few microseconds and does no I/O.
	Cheap     bool
	run, done func()
}

// Run does the work. It may be called on any goroutine.
func (t *Task) Run() { t.run() }

// Node is one broker. It is not safe for concurrent use.
type Node struct {
	cfg    Config
	logger *slog.Logger
	rng    *rand.Rand
	now    time.Time
	timers timers
	out    Effects
	tasks  int // handed out and not finished

	store *segment.Store
	disk  disk
	dir   directory

	links    links
	replicas replicas
	shared   *partition.Shared
	leaders  leaders
	copies   copyAccount

	meta  *coord.Runtime[*metadata.State] // nil until the cluster is formed
	image *metadata.Image
	calls calls
	life  lifecycle

	producerIDs producerIDs
	timings     *timings
}

// Open recovers a broker from its directory, or prepares an empty one. Unlike
// the other methods it reads and writes files.
func Open(fs segment.FS, cfg Config, now time.Time) (*Node, error) {
	times := new(timings)
	n := &Node{
		cfg: cfg, logger: cfg.Logger, rng: rand.New(rand.NewChaCha8(cfg.Seed)), now: now, timings: times,
		shared: partition.NewShared(partition.SharedOptions{
			OnAnswer: times.commits.Observe, CacheBytes: cfg.CacheBytes, SnapshotBytesPerSecond: cfg.SnapshotBytesPerSecond, MaxKeys: cfg.MaxKeys,
			UnsyncedBytes: cfg.UnsyncedBytes,
		}),
		image: metadata.NewState().Image(),
	}
	if n.logger == nil {
		n.logger = slog.New(slog.DiscardHandler)
	}
	n.replicas.byTopic = make(map[metadata.TopicID]map[int32]*replica)
	n.leaders.known = make(map[metadata.TopicID]map[int32]*leader)
	n.links.started = now

	opts := cfg.Store
	opts.Salt = n.rng.Uint64()
	opts.Snapshot = func(id PartitionID) []byte { return n.replicas.get(id).Snapshot() }
	var err error
	if n.store, err = segment.Open(fs, opts); err != nil {
		return nil, err
	}
	if err := n.recover(); err != nil {
		_ = n.store.Close() // the first error is the one that matters
		return nil, err
	}
	return n, nil
}

func (n *Node) recover() error {
	if err := n.openDirectory(); err != nil {
		return err
	}
	journalLost := false
	for _, damage := range n.store.Damage() {
		journalLost = journalLost || errors.Is(damage, segment.ErrJournalLost)
		n.logger.Warn("found damage at start", "error", damage)
	}
	for _, log := range n.store.Logs() {
		if err := n.openReplica(log); err != nil {
			return err
		}
	}
	for _, id := range sortedKeys(n.cfg.Peers) {
		n.learnAddr(id, n.cfg.Peers[id], addrConfigured)
	}
	// The directory's id changes before the metadata can found anything under it.
	if n.cfg.Restored {
		n.renew("the directory was restored from a backup", 0)
	} else if journalLost {
		n.renew("part of the journal is lost", 0)
	}
	if n.dir.formed() {
		if err := n.startMetadata(false); err != nil {
			return err
		}
	}
	n.after(startLimit, n.release)
	n.startUpkeep()
	return nil
}

// nonce returns a random number that is not 0.
func (n *Node) nonce() uint64 { return max(n.rng.Uint64(), 1) }

// Advance sets the clock for the calls that follow.
func (n *Node) Advance(now time.Time) { n.now = now }

// Finish takes back a task whose Run has returned.
func (n *Node) Finish(t *Task) {
	n.tasks--
	t.done()
}

func (n *Node) start(t *Task) {
	n.tasks++
	n.out.Tasks = append(n.out.Tasks, t)
}

func (n *Node) fail(err error) {
	if n.out.Err == nil {
		n.out.Err = err
	}
}

// Flush does all that the inputs since its last call and the time call for.
func (n *Node) Flush() Effects {
	if n.out.Err != nil {
		return Effects{Err: n.out.Err}
	}
	n.timers.fire(n.now)
	n.checkLinks()
	n.form()
	n.settleReplicas()
	n.advanceLifecycle()
	n.settleReplicas()
	storeWake := n.startDiskTasks()
	n.announce()
	n.flushLinks()

	out := n.out
	n.out = Effects{Err: out.Err}
	out.Wake = earliest(storeWake, n.timers.next(), n.links.wake())
	out.Stopped = n.life.draining && n.tasks == 0 && n.store.Idle()
	if out.Err != nil {
		return Effects{Err: out.Err}
	}
	return out
}

// Close releases the node's files. No task may be running.
func (n *Node) Close() error {
	if err := n.store.Close(); err != nil {
		return fmt.Errorf("close the store: %w", err)
	}
	return nil
}

// Image returns the metadata that this broker has applied.
func (n *Node) Image() *metadata.Image { return n.image }

func sortedKeys[V any](m map[int32]V) []int32 { return slices.Sorted(maps.Keys(m)) }
