//go:build unix

package e2e

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/viewlog/viewlog/e2e/internal/procs"
	"github.com/viewlog/viewlog/internal/cli"
)

const (
	opsPoll = 50 * time.Millisecond
	// opsBatchBytes is below a topic's default max.message.bytes. The load's batches fill up while a broker is away.
	opsBatchBytes = 1_000_000
)

type opsBroker struct {
	ID                  int32
	Up                  bool
	Duty                string
	Voter               bool `json:"metadata_voter"`
	Replicas, Primaries int
}

type opsPartition struct {
	Topic     string
	Partition int32
	Primary   *int32
	Replicas  []int32
	InSync    []int32 `json:"in_sync"`
	Adding    []int32
}

type opsRecovery struct {
	Partitions []struct {
		Topic, Refused string
		Broker         int32
		End            int64   `json:"end_offset"`
		LastAppend     int64   `json:"last_append_timestamp"`
		Missing        []int32 `json:"missing_brokers"`
	}
}

// opsRedial has franz-go retry after a refused dial. It asks two brokers at most for a coordinator,
// and otherwise gives up if both are dead, though it has retries left and knows live ones.
func opsRedial() kgo.Opt {
	return kgo.Dialer(func(ctx context.Context, network, addr string) (net.Conn, error) {
		socket, err := new(net.Dialer).DialContext(ctx, network, addr)
		if errors.Is(err, syscall.ECONNREFUSED) {
			// As a failed dial it has the coordinator looked up again, and as a closed socket it is retried.
			return nil, &net.OpError{Op: "dial", Net: network, Err: fmt.Errorf("%s refuses: %w", addr, net.ErrClosed)}
		}
		return socket, err
	})
}

// ops is an operator of broker processes.
type ops struct {
	*procs.Cluster
	t *testing.T
}

func opsStart(t *testing.T, brokers int, flags ...string) ops {
	flags = append(flags, "--disk-reserve-bytes", "4MiB", "--coordinator-partitions", "3")
	return ops{procs.Start(t, brokers, flags...), t}
}

func (o ops) try(stdin, line string) (code int, stdout, stderr string) {
	var out, errs logctlOutput
	code = cli.Run(patientContext(o.t), append(strings.Fields(line), "-b", strings.Join(o.Addrs(), ",")),
		cli.Env{Stdin: strings.NewReader(stdin), Stdout: &out, Stderr: &errs, Getenv: func(string) string { return "" }})
	return code, out.String(), errs.String()
}

func (o ops) feed(stdin, line string) string {
	o.t.Helper()
	code, stdout, stderr := o.try(stdin, line)
	if code != 0 {
		o.t.Fatalf("logctl %s exits with %d:\n%.3000s%s", line, code, stdout, stderr)
	}
	return stdout
}

func (o ops) ok(format string, args ...any) string {
	o.t.Helper()
	return o.feed("", fmt.Sprintf(format, args...))
}

func (o ops) brokers() []opsBroker {
	o.t.Helper()
	return logctlJSON[[]opsBroker](o.t, o.ok("broker list --format json"))
}

func (o ops) partitions(filter string) []opsPartition {
	o.t.Helper()
	return logctlJSON[[]opsPartition](o.t, o.ok("partition list --format json %s", filter))
}

// join adds a broker and waits until the cluster has it.
func (o ops) join(through int32, flags ...string) int32 {
	o.t.Helper()
	id := o.Join(through, flags...)
	awaitCondition(o.t, "the broker has joined", opsPoll, func() bool {
		return slices.ContainsFunc(o.brokers(), func(b opsBroker) bool { return b.ID == id && b.Up })
	})
	return id
}

func (o ops) awaitVoters(want ...int32) {
	o.t.Helper()
	awaitCondition(o.t, fmt.Sprint("the metadata's voters are ", want), opsPoll, func() bool {
		p := o.partitions("__cluster_metadata")[0]
		return slices.Equal(slices.Sorted(slices.Values(p.Replicas)), want) && len(p.InSync) == len(want)
	})
}

// awaitStranded returns the preview once it offers to recover at least n partitions, refuses none,
// and misses so many brokers of each. One that is still starting is missed too, and may yet cause a refusal.
func (o ops) awaitStranded(n, missing int) (r opsRecovery) {
	o.t.Helper()
	var last string
	defer func() {
		if o.t.Failed() {
			o.t.Log("the last preview: ", last)
		}
	}()
	awaitCondition(o.t, fmt.Sprint(n, " partitions are stranded"), opsPoll, func() bool {
		code, stdout, stderr := o.try("", "partition recover --format json")
		if last = stdout + stderr; code != 0 || strings.Contains(stdout, `"refused"`) {
			return false
		}
		r = logctlJSON[opsRecovery](o.t, stdout)
		for _, p := range r.Partitions {
			if len(p.Missing) != missing {
				return false
			}
		}
		return len(r.Partitions) >= n
	})
	return r
}

// load writes to sourceTopic until finish, which requires that no record failed and that each is stored once.
func (o ops) load(opts ...kgo.Opt) (l *ledger, finish func()) {
	l, finish = o.beginLoad(0, opts...)
	l.awaitMore(o.t, 200)
	return l, finish
}

// beginLoad is load for a cluster that may be down. It numbers its records from first.
func (o ops) beginLoad(first int, opts ...kgo.Opt) (l *ledger, finish func()) {
	l = newLedger([][]byte{[]byte("a record"), []byte(strings.Repeat("and a longer one ", 20))})
	l.first = first
	var stop atomic.Bool
	wait := l.produceIdempotently(o.t, o.Cluster, func(sent int) bool {
		if sent%20 == 0 {
			time.Sleep(5 * time.Millisecond) // paces the load
		}
		return !stop.Load()
	}, append(opts, kgo.AlwaysRetryEOF(), kgo.ProducerLinger(0), kgo.ProducerBatchMaxBytes(opsBatchBytes))...)
	return l, func() {
		o.t.Helper()
		l.awaitMore(o.t, 200)
		stop.Store(true)
		wait()
		l.verifyExactlyOnce(o.t, o.Cluster)
	}
}
