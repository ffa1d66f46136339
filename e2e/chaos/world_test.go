//go:build linux

package chaos

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/viewlog/viewlog/e2e/internal/faultnet"
	"github.com/viewlog/viewlog/e2e/internal/procs"
)

const (
	sessionTimeout     = 2 * time.Second
	heartbeatInterval  = 200 * time.Millisecond
	transactionTimeout = 3 * time.Second
	// requestTimeout is below the length of many faults, so that requests are given up and arrive later.
	requestTimeout = time.Second
	// coordinatorPartitions is that of both internal topics.
	coordinatorPartitions = 2
)

// brokerFlags make all that a broker does once in minutes happen within a storm.
var brokerFlags = []string{
	"--auto-create-topics=false", "--sweep-interval", "200ms", "--leave-behind-after", "1s", "--return-primaries-after", "3s",
	"--disk-reserve-bytes", "16MiB", "--scrub-interval", "20s", "--metadata-segment-bytes", "16KiB", "--coordinator-partitions", fmt.Sprint(coordinatorPartitions),
	"--group-min-session-timeout", "1s", "--group-session-timeout", sessionTimeout.String(), "--group-heartbeat-interval", heartbeatInterval.String(),
}

// A world is one run. Its methods belong on the test's goroutine, unless they say otherwise.
type world struct {
	*procs.Cluster
	t        *testing.T
	seed     uint64
	began    time.Time
	network  *faultnet.Network
	disks    map[int32]string // with -small-disks
	recorded *recorder
	// story tells of faults and of the errors that workers meet, and clientLog is franz-go's. Both are for any goroutine.
	story, clientLog *log.Logger
	workers          []*worker
	// down and frozen count the faults that keep each broker so.
	down, frozen map[int32]int
}

func newWorld(t *testing.T, brokers int, seed uint64) *world {
	procs.Binary(t, "broker") // before the clock starts
	w := &world{t: t, seed: seed, began: time.Now(), network: faultnet.New(t), recorded: newRecorder(), down: map[int32]int{}, frozen: map[int32]int{}}
	opts := procs.Options{
		Brokers: brokers,
		Flags:   func(id int32) []string { return append([]string{"--rack", rackOf(id)}, brokerFlags...) },
		PeerFront: func(id int32, addr string) string {
			return w.network.Front(faultnet.Host(id), addr, faultnet.PeerDialler)
		},
	}
	if *disksFlag {
		w.disks = map[int32]string{}
		opts.Disk = w.mountDisk
	}
	w.story, w.clientLog = w.newLog("story"), w.newLog("clients")
	w.Cluster = procs.StartWith(t, opts)
	return w
}

func (w *world) newLog(name string) *log.Logger {
	file, err := os.Create(filepath.Join(w.t.ArtifactDir(), name))
	w.must(err)
	w.t.Cleanup(func() { _ = file.Close() })
	return log.New(file, "", log.Lmicroseconds)
}

func rackOf(id int32) string { return fmt.Sprint("rack", id) }

// now is the history's clock, for any goroutine.
func (w *world) now() time.Duration { return time.Since(w.began) }

func (w *world) must(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

// await repeats a try until it succeeds. No broker may end by itself meanwhile.
func (w *world) await(what string, try func(context.Context) error) {
	w.t.Helper()
	for deadline := time.Now().Add(procs.Patience); ; time.Sleep(50 * time.Millisecond) {
		w.requireNoDeath()
		ctx, cancel := context.WithDeadline(w.t.Context(), deadline.Add(time.Second))
		err := try(ctx)
		if cancel(); err == nil {
			return
		}
		if time.Now().After(deadline) {
			w.explain()
			w.t.Fatalf("gave up waiting until %s: %v", what, err)
		}
	}
}

func (w *world) requireNoDeath() {
	w.t.Helper()
	for _, id := range w.IDs() {
		if w.Exited(id) {
			w.t.Fatalf("broker %d has ended by itself, with code %d", id, w.Wait(id))
		}
	}
}

// logctl returns all that the command prints, and an error unless it exits with 0.
func (w *world) logctl(ctx context.Context, args ...string) (string, error) {
	return procs.Output(ctx, w.LogctlCommand(args...))
}

// explain logs the cluster's own account of a hang.
func (w *world) explain() {
	commands := [][]string{{"cluster", "doctor"}, {"partition", "list"}, {"txn", "list"}}
	for _, group := range groups {
		commands = append(commands, []string{"group", "describe", group})
	}
	for _, args := range commands {
		out, _ := w.logctl(w.t.Context(), args...) // the output tells of a failure too
		w.t.Logf("logctl %v:\n%s", args, out)
	}
}

// clientOptions retry for ever, and soon.
func (w *world) clientOptions(more ...kgo.Opt) []kgo.Opt {
	return append([]kgo.Opt{
		kgo.SeedBrokers(w.Addrs()...), kgo.RecordPartitioner(kgo.ManualPartitioner()), kgo.ProducerLinger(0), kgo.FetchMaxWait(250 * time.Millisecond),
		kgo.RetryBackoffFn(func(int) time.Duration { return 50 * time.Millisecond }), kgo.AlwaysRetryEOF(), kgo.UnknownTopicRetries(-1),
		kgo.MetadataMinAge(100 * time.Millisecond), kgo.MetadataMaxAge(time.Second), kgo.DisableClientMetrics(),
		kgo.ConsumeResetOffset(kgo.NewOffset().AtStart()),
	}, more...)
}

// withAdmin repeats a try with a client that no fault of the network affects.
func (w *world) withAdmin(what string, try func(context.Context, *kadm.Client) error) {
	w.t.Helper()
	admin, err := kadm.NewOptClient(w.clientOptions()...)
	w.must(err)
	defer admin.Close()
	w.await(what, func(ctx context.Context) error { return try(ctx, admin) })
}
