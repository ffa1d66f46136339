//go:build unix

package e2e

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/internal/procs"
)

const (
	sourceTopic      = "source"
	sourcePartitions = 6
	// sourceBatchBytes is above the default, since Go's source has a generated line of 1.4 MB.
	sourceBatchBytes = 2_000_000
)

func TestMain(m *testing.M) {
	// Many tests mostly wait, so more of them run at once than a small machine has cores.
	if err := flag.Set("test.parallel", strconv.Itoa(max(4, runtime.GOMAXPROCS(0)))); err != nil {
		panic(err)
	}
	flag.Parse()
	if flag.Lookup("test.bench").Value.String() == "" {
		// The tests' heaps are small and short-lived, so the default collects them all the time.
		debug.SetGCPercent(400)
		debug.SetMemoryLimit(1 << 30)
	}
	os.Exit(procs.Main(m))
}

// startWithTopic starts three brokers that all hold every partition of sourceTopic.
func startWithTopic(t testing.TB, partitions int) *procs.Cluster {
	t.Helper()
	c := procs.Start(t, 3)
	c.Logctl(nil, "topic", "create", sourceTopic, "-p", strconv.Itoa(partitions), "-r", "3", "-c", fmt.Sprint("max.message.bytes=", 2*sourceBatchBytes))
	c.AwaitHealthy()
	return c
}

func patientContext(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), procs.Patience)
	t.Cleanup(cancel)
	return ctx
}

func awaitCondition(t testing.TB, what string, interval time.Duration, holds func() bool) {
	t.Helper()
	holds = patiently(holds)
	for deadline := time.Now().Add(procs.Patience); !holds(); time.Sleep(interval) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// eagerClient retries sooner than by default, which only makes tests shorter.
func eagerClient(t testing.TB, addrs []string, opts ...kgo.Opt) *kgo.Client {
	t.Helper()
	client, err := kgo.NewClient(append([]kgo.Opt{
		kgo.SeedBrokers(addrs...),
		kgo.DefaultProduceTopic(sourceTopic),
		kgo.ProducerBatchCompression(kgo.NoCompression()),
		kgo.ProducerBatchMaxBytes(sourceBatchBytes),
		kgo.MetadataMinAge(50 * time.Millisecond),
		kgo.RetryBackoffFn(func(int) time.Duration { return 50 * time.Millisecond }),
	}, opts...)...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(client.Close)
	return client
}

// directTo sends each request once, to one broker.
func directTo(t testing.TB, c *procs.Cluster, id int32) kmsg.Requestor {
	t.Helper()
	return eagerClient(t, []string{c.Addr(id)}).SeedBrokers()[0]
}

func sourceMetadata(t testing.TB, broker kmsg.Requestor) kmsg.MetadataResponseTopic {
	t.Helper()
	req := kmsg.NewPtrMetadataRequest()
	req.Topics = []kmsg.MetadataRequestTopic{{Topic: new(sourceTopic)}}
	resp, err := req.RequestWith(patientContext(t), broker)
	if err != nil || resp.Topics[0].ErrorCode != 0 {
		t.Fatalf("Metadata: %v, %+v", err, resp)
	}
	return resp.Topics[0]
}

// primaryOf needs broker 1 to be up.
func primaryOf(t testing.TB, c *procs.Cluster, partition int) int32 {
	t.Helper()
	return sourceMetadata(t, directTo(t, c, 1)).Partitions[partition].Leader
}

// readSource calls visit for every record of sourceTopic, and requires offsets without gaps.
func readSource(t testing.TB, c *procs.Cluster, visit func(*kgo.Record)) {
	t.Helper()
	ctx := patientContext(t)
	client := eagerClient(t, c.Addrs(), kgo.ConsumeTopics(sourceTopic), kgo.FetchMaxWait(100*time.Millisecond))
	defer client.Close()
	var ends kadm.ListedOffsets
	awaitCondition(t, "all end offsets are known", 20*time.Millisecond, func() bool {
		var err error
		ends, err = kadm.NewClient(client).ListEndOffsets(ctx, sourceTopic)
		return err == nil && ends.Error() == nil
	})
	var left int64
	ends.Each(func(end kadm.ListedOffset) { left += end.Offset })
	for next := map[int32]int64{}; left > 0; {
		fetches := client.PollFetches(ctx)
		if err := fetches.Err(); err != nil {
			t.Fatalf("with %d records left to read: %v", left, err)
		}
		for r := range fetches.RecordsAll() {
			if r.Offset != next[r.Partition] {
				t.Fatalf("partition %d goes on at offset %d, not %d", r.Partition, r.Offset, next[r.Partition])
			}
			next[r.Partition]++
			left--
			visit(r)
		}
	}
}

type logPlace struct {
	partition int32
	offset    int64
}

// A ledger knows what a producer sent and was told. Record n has the key n and line n, counted round.
type ledger struct {
	lines [][]byte
	first int // the number of the producer's first record

	mu           sync.Mutex
	acknowledged map[logPlace]int
	err          error
}

func newLedger(lines [][]byte) *ledger {
	return &ledger{lines: lines, acknowledged: make(map[logPlace]int, len(lines))}
}

func (l *ledger) record(n int) (key, value []byte) {
	return strconv.AppendInt(nil, int64(n), 10), l.lines[n%len(l.lines)]
}

// note takes a producer's verdict on one record.
func (l *ledger) note(key []byte, place logPlace, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	n, _ := strconv.Atoi(string(key))
	other, taken := l.acknowledged[place]
	switch {
	case l.err != nil:
	case err != nil:
		l.err = fmt.Errorf("record %d: %w", n, err)
	case taken:
		l.err = fmt.Errorf("records %d and %d are both acknowledged at %+v", other, n, place)
	default:
		l.acknowledged[place] = n
	}
}

func (l *ledger) count(t testing.TB) int {
	t.Helper()
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.err != nil {
		t.Fatal(l.err)
	}
	return len(l.acknowledged)
}

func (l *ledger) awaitMore(t testing.TB, n int) {
	t.Helper()
	goal := l.count(t) + n
	awaitCondition(t, fmt.Sprint(goal, " records are acknowledged"), time.Millisecond, func() bool { return l.count(t) >= goal })
}

// verify requires every acknowledged record at its offset, and each partition in
// the order of sending. It returns how many records are repeats.
func (l *ledger) verify(t testing.TB, c *procs.Cluster) (repeats int) {
	t.Helper()
	missing := l.count(t)
	seen := make(map[int]bool, missing)
	latest := map[int32]int{}
	readSource(t, c, func(r *kgo.Record) {
		place := logPlace{r.Partition, r.Offset}
		n, err := strconv.Atoi(string(r.Key))
		if err != nil || !bytes.Equal(r.Value, l.lines[n%len(l.lines)]) {
			t.Fatalf("%+v holds %q: %q, which was never sent", place, r.Key, r.Value)
		}
		if want, ok := l.acknowledged[place]; ok {
			if missing--; n != want {
				t.Fatalf("%+v holds record %d, but record %d was acknowledged there", place, n, want)
			}
		}
		switch {
		case seen[n]:
			repeats++
		case n < latest[r.Partition]:
			t.Fatalf("%+v holds record %d, after record %d", place, n, latest[r.Partition])
		default:
			seen[n], latest[r.Partition] = true, n
		}
	})
	if missing > 0 {
		t.Fatalf("%d of %d acknowledged records are lost", missing, l.count(t))
	}
	return repeats
}

func (l *ledger) verifyExactlyOnce(t testing.TB, c *procs.Cluster) {
	t.Helper()
	if repeats := l.verify(t, c); repeats > 0 {
		t.Fatalf("%d records from an idempotent producer are stored twice", repeats)
	}
}

// produceIdempotently sends records in the background while more says so. The
// function that it returns waits for the last, and requires that none failed.
func (l *ledger) produceIdempotently(t testing.TB, c *procs.Cluster, more func(sent int) bool, opts ...kgo.Opt) (wait func()) {
	t.Helper()
	client := eagerClient(t, c.Addrs(), append(opts, kgo.StopProducerOnDataLossDetected())...)
	ctx, sent, done := patientContext(t), 0, make(chan error, 1)
	go func() {
		for ; more(sent) && ctx.Err() == nil; sent++ {
			client.Produce(ctx, kgo.KeySliceRecord(l.record(l.first+sent)), func(r *kgo.Record, err error) {
				l.note(r.Key, logPlace{r.Partition, r.Offset}, err)
			})
		}
		done <- client.Flush(ctx)
	}()
	return func() {
		t.Helper()
		if err := <-done; err != nil || l.count(t) != sent {
			t.Fatalf("%d of %d records are acknowledged: %v", l.count(t), sent, err)
		}
	}
}
