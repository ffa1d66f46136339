package pipelines

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime/debug"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/kversion"

	"github.com/viewlog/viewlog/e2e/cluster"
)

var seedFlag = flag.Uint64("seed", 0, "the seed of the faults; 0 picks one")

func TestMain(m *testing.M) {
	// The brokers and clients make much garbage on a small heap.
	debug.SetGCPercent(400)
	os.Exit(m.Run())
}

const (
	partitions     = 3
	sessionTimeout = 600 * time.Millisecond
	heartbeat      = 50 * time.Millisecond
	// patience bounds a whole test, which shares the machine with all the others.
	patience = 5 * time.Minute
)

// A dialect is the protocols that a client speaks.
type dialect struct {
	name           string
	kip890, kip848 bool
}

var (
	older  = dialect{name: "older"}
	kip890 = dialect{name: "KIP-890", kip890: true}
	kip848 = dialect{name: "KIP-890 and KIP-848", kip890: true, kip848: true}
)

func (d dialect) versions() kgo.Opt {
	v := kversion.Stable()
	if !d.kip890 {
		v.SetMaxKeyVersion(kmsg.Produce.Int16(), 10)
		v.SetMaxKeyVersion(kmsg.InitProducerID.Int16(), 4)
		for _, key := range []kmsg.Key{kmsg.AddOffsetsToTxn, kmsg.TxnOffsetCommit, kmsg.EndTxn} {
			v.SetMaxKeyVersion(key.Int16(), 3)
		}
	}
	return kgo.MaxVersions(v)
}

// A world is one test's cluster, seed and patience.
type world struct {
	*cluster.Cluster
	dialect
	t      *testing.T
	ctx    context.Context
	seed   uint64
	random *rand.Rand
	client *kgo.Client // for input and questions
	asker  *kgo.Client // for the group's offsets; nil after an error
}

// inEach runs a test in all the dialects at once. They mostly wait, which t.Parallel would queue.
func inEach(t *testing.T, test func(*world), dialects ...dialect) {
	var wg sync.WaitGroup
	for _, d := range dialects {
		wg.Go(func() { t.Run(d.name, func(t *testing.T) { test(newWorld(t, d)) }) })
	}
	wg.Wait()
}

func newWorld(t *testing.T, d dialect) *world {
	w := &world{dialect: d, t: t, seed: *seedFlag}
	if w.seed == 0 {
		w.seed = rand.Uint64()
	}
	t.Logf("replay with -seed %d", w.seed)
	w.random = rand.New(rand.NewPCG(w.seed, 0))
	w.Cluster = cluster.Start(t, cluster.Options{
		Brokers: 3, NoAutoCreateTopics: true, Storage: cluster.Storage{SweepInterval: 50 * time.Millisecond},
		Coordinators: cluster.Coordinators{GroupSessionTimeout: sessionTimeout, GroupHeartbeatInterval: heartbeat},
	})
	var cancel context.CancelFunc
	w.ctx, cancel = context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	w.client = w.newClient()
	return w
}

func (w *world) options(more ...kgo.Opt) []kgo.Opt {
	return append([]kgo.Opt{
		kgo.SeedBrokers(w.Addrs()...), w.versions(), kgo.RecordPartitioner(kgo.ManualPartitioner()), kgo.ProducerLinger(0),
		kgo.FetchIsolationLevel(kgo.ReadCommitted()), kgo.FetchMaxWait(100 * time.Millisecond), kgo.MetadataMinAge(20 * time.Millisecond),
		kgo.RetryBackoffFn(func(int) time.Duration { return 20 * time.Millisecond }), kgo.RequestRetries(1000),
		// A broker may die before its first answer. And under KIP-848 an idle member
		// redials a dead coordinator until the client refreshes its metadata.
		kgo.AlwaysRetryEOF(), kgo.MetadataMaxAge(time.Second),
	}, more...)
}

func (w *world) newClient(more ...kgo.Opt) *kgo.Client {
	w.t.Helper()
	client, err := kgo.NewClient(w.options(more...)...)
	w.must(err)
	w.t.Cleanup(client.Close)
	return client
}

func (w *world) must(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

func (w *world) await(what string, holds func() bool) {
	w.t.Helper()
	for began := time.Now(); !holds(); began = time.Now() {
		// On a busy machine the asking must leave time for what is awaited.
		pause := min(max(20*time.Millisecond, 3*time.Since(began)), time.Second)
		select {
		case <-w.ctx.Done():
			w.t.Fatal("gave up waiting until", what)
		case <-time.After(pause):
		}
	}
}

// A reader follows partitions of a topic from their start, at read_committed.
type reader struct {
	*kgo.Client
	topic string
	next  map[int32]int64
	// records holds what has been read, and aborts counts the abort markers among it.
	records []*kgo.Record
	aborts  int
}

func newReader(options []kgo.Opt, topic string, partitions ...int32) (*reader, error) {
	r, from := &reader{topic: topic, next: map[int32]int64{}}, map[int32]kgo.Offset{}
	for _, p := range partitions {
		r.next[p], from[p] = 0, kgo.NewOffset().AtStart()
	}
	var err error
	r.Client, err = kgo.NewClient(append(slices.Clip(options), kgo.KeepControlRecords(), kgo.ConsumePartitions(map[string]map[int32]kgo.Offset{topic: from}))...)
	return r, err
}

// catchUp reads at least to the present end, which waits for the transactions that are open.
func (r *reader) catchUp(ctx context.Context) error {
	ends, err := kadm.NewClient(r.Client).ListEndOffsets(ctx, r.topic)
	for ; err != nil || ends.Error() != nil; ends, err = kadm.NewClient(r.Client).ListEndOffsets(ctx, r.topic) {
		if ctx.Err() != nil {
			return fmt.Errorf("no end offsets of %s: %w", r.topic, ctx.Err())
		}
	}
	for p := range r.next {
		for end := ends[r.topic][p].Offset; r.next[p] < end; {
			fetches := r.PollFetches(ctx)
			if err := fetches.Err(); err != nil {
				return fmt.Errorf("reading %s at %v, short of %d in partition %d: %w", r.topic, r.next, end, p, err)
			}
			for record := range fetches.RecordsAll() {
				if record.Offset < r.next[record.Partition] {
					return fmt.Errorf("reading %s goes back from %v to %d in partition %d", r.topic, r.next, record.Offset, record.Partition)
				}
				r.next[record.Partition] = record.Offset + 1
				if !record.Attrs.IsControl() {
					r.records = append(r.records, record)
				} else if record.Key[3] == byte(kmsg.ControlRecordKeyTypeAbort) {
					r.aborts++
				}
			}
		}
	}
	return nil
}

// read returns a new reader of a whole topic that has caught up.
func (w *world) read(topic string) *reader {
	w.t.Helper()
	r, err := newReader(w.options(), topic, 0, 1, 2)
	w.must(err)
	w.t.Cleanup(r.Close)
	w.must(r.catchUp(w.ctx))
	return r
}

func (r *reader) values() (values []string) {
	for _, record := range r.records {
		values = append(values, string(record.Value))
	}
	slices.Sort(values)
	return values
}
