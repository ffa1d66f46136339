//go:build unix

// Package procs runs viewlog's real binaries for tests and benchmarks.
package procs

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/viewlog/viewlog/e2e/internal/ports"
)

// Patience bounds every wait. It is generous, since it only passes when a test is about to fail.
const Patience = 2 * time.Minute

const shownLogLines = 40

// A Cluster is a set of broker processes, with ids from 1. Its methods belong on the test's goroutine.
type Cluster struct {
	t          testing.TB
	root, logs string
	opts       Options
	brokers    []*broker
}

// Options describe a cluster. The functions may be nil.
type Options struct {
	Brokers int
	// Flags returns more flags for a broker.
	Flags func(id int32) []string
	// Disk returns the folder in which a broker's data directory is to be.
	Disk func(id int32) string
	// PeerFront returns the address at which the other founders dial a founder's peer port.
	PeerFront func(id int32, addr string) string
}

// A broker keeps its addresses and files through all its starts.
type broker struct {
	addr, http, peer, dir, log string
	args                       []string
	process                    *process // nil while it is meant to be down
}

type process struct {
	cmd    *exec.Cmd
	exited chan struct{}
}

// Start returns a healthy cluster, which the test's cleanup kills. Each broker gets the flags too.
func Start(t testing.TB, brokers int, flags ...string) *Cluster {
	t.Helper()
	return StartWith(t, Options{Brokers: brokers, Flags: func(int32) []string { return flags }})
}

// StartWith is Start with more choices. The brokers' logs are among the test's artifacts.
func StartWith(t testing.TB, opts Options) *Cluster {
	t.Helper()
	Binary(t, "broker")
	c := &Cluster{t: t, root: t.TempDir(), opts: opts}
	c.logs = filepath.Join(t.ArtifactDir(), "logs-"+filepath.Base(c.root)) // a test may start several clusters
	if err := os.Mkdir(c.logs, 0o750); err != nil {
		t.Fatal(err)
	}
	var peers []string
	for id := int32(1); int(id) <= opts.Brokers; id++ {
		addr := c.newBroker().peer
		if opts.PeerFront != nil {
			addr = opts.PeerFront(id, addr)
		}
		peers = append(peers, fmt.Sprintf("%d=%s", id, addr))
	}
	for _, b := range c.brokers {
		b.args = append(b.args, "--peers", strings.Join(peers, ","))
	}
	t.Cleanup(c.close)
	c.Restart(c.IDs()...)
	c.AwaitHealthy()
	return c
}

func (c *Cluster) newBroker() *broker {
	id, disk := int32(len(c.brokers)+1), c.root
	if c.opts.Disk != nil {
		disk = c.opts.Disk(id)
	}
	b := &broker{
		addr: ports.Reserve(c.t), http: ports.Reserve(c.t), peer: ports.Reserve(c.t),
		dir: filepath.Join(disk, fmt.Sprint("data-", id)), log: filepath.Join(c.logs, fmt.Sprint("broker-", id)),
	}
	b.args = []string{"--id", fmt.Sprint(id), "--data-dir", b.dir, "--listen", b.addr, "--http-listen", b.http, "--peer-listen", b.peer}
	if c.opts.Flags != nil {
		b.args = append(b.args, c.opts.Flags(id)...)
	}
	c.brokers = append(c.brokers, b)
	return b
}

// Join starts one more broker with these flags too, and returns its id. It does not wait for it to join.
func (c *Cluster) Join(through int32, flags ...string) int32 {
	c.t.Helper()
	b := c.newBroker()
	b.args = append(append(b.args, "--join", c.brokers[through-1].peer), flags...)
	id := int32(len(c.brokers))
	c.Restart(id)
	return id
}

func (c *Cluster) close() {
	for _, id := range c.IDs() {
		if c.brokers[id-1].process != nil {
			c.Kill(id)
		}
	}
	for i, b := range c.brokers {
		if log, err := os.ReadFile(b.log); err == nil && c.t.Failed() {
			c.t.Logf("the end of broker %d's log:\n%s", i+1, lastLines(string(log)))
		}
	}
}

// IDs returns the ids of all brokers, running or not.
func (c *Cluster) IDs() []int32 {
	var ids []int32
	for i := range c.brokers {
		ids = append(ids, int32(i+1))
	}
	return ids
}

// Addr returns a broker's Kafka address.
func (c *Cluster) Addr(id int32) string { return c.brokers[id-1].addr }

// HTTPAddr returns a broker's HTTP address.
func (c *Cluster) HTTPAddr(id int32) string { return c.brokers[id-1].http }

// Addrs returns the Kafka addresses of all brokers, running or not.
func (c *Cluster) Addrs() []string {
	var addrs []string
	for _, b := range c.brokers {
		addrs = append(addrs, b.addr)
	}
	return addrs
}

// Dir returns a broker's data directory.
func (c *Cluster) Dir(id int32) string { return c.brokers[id-1].dir }

// Restart starts brokers that are down. It does not wait for them to serve.
func (c *Cluster) Restart(ids ...int32) {
	c.t.Helper()
	c.RestartWith(nil, ids...)
}

// RestartWith is Restart with more flags for this one start.
func (c *Cluster) RestartWith(flags []string, ids ...int32) {
	c.t.Helper()
	for _, id := range ids {
		b := c.brokers[id-1]
		if b.process != nil {
			c.t.Fatalf("broker %d is already running", id)
		}
		log, err := os.OpenFile(b.log, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
		if err != nil {
			c.t.Fatal(err)
		}
		p := &process{cmd: Command(Binary(c.t, "broker"), slices.Concat(b.args, flags)...), exited: make(chan struct{})}
		p.cmd.Stderr = log
		err = p.cmd.Start()
		_ = log.Close() // the broker has its own copy
		if err != nil {
			c.t.Fatal(err)
		}
		go func() {
			_ = p.cmd.Wait() // ProcessState has the outcome
			close(p.exited)
		}()
		b.process = p
	}
}

func (c *Cluster) running(id int32) *process {
	c.t.Helper()
	p := c.brokers[id-1].process
	if p == nil {
		c.t.Fatalf("broker %d is not running", id)
	}
	return p
}

// Exited says whether a broker that is meant to run has ended.
func (c *Cluster) Exited(id int32) bool {
	p := c.brokers[id-1].process
	return p != nil && p.Exited()
}

// Signal sends a signal to a broker and returns at once.
func (c *Cluster) Signal(id int32, signal syscall.Signal) {
	c.t.Helper()
	if err := c.running(id).cmd.Process.Signal(signal); err != nil {
		c.t.Errorf("broker %d has ended by itself: %v", id, err)
	}
}

// Wait waits for a broker's exit and returns its code, which is -1 if a signal killed it.
func (c *Cluster) Wait(id int32) int {
	c.t.Helper()
	p := c.running(id)
	select {
	case <-p.exited:
	case <-time.After(Patience):
		c.t.Fatalf("broker %d does not exit", id)
	}
	c.brokers[id-1].process = nil
	return p.cmd.ProcessState.ExitCode()
}

// Kill sends SIGKILL to all these brokers, and then waits for them.
func (c *Cluster) Kill(ids ...int32) {
	c.t.Helper()
	for _, id := range ids {
		c.Signal(id, syscall.SIGKILL)
	}
	for _, id := range ids {
		c.Wait(id)
	}
}

// Terminate sends SIGTERM, requires exit code 0, and returns how long that took.
func (c *Cluster) Terminate(id int32) time.Duration {
	c.t.Helper()
	began := time.Now()
	c.Signal(id, syscall.SIGTERM)
	if code := c.Wait(id); code != 0 {
		c.t.Fatalf("broker %d exits with code %d after SIGTERM", id, code)
	}
	return time.Since(began)
}

// Wipe kills a broker and removes its directory, as if its disk had been replaced.
func (c *Cluster) Wipe(id int32) {
	c.t.Helper()
	c.Kill(id)
	if err := os.RemoveAll(c.Dir(id)); err != nil {
		c.t.Fatal(err)
	}
}

// AwaitHealthy waits as an operator does.
func (c *Cluster) AwaitHealthy() {
	c.t.Helper()
	c.Logctl(nil, "cluster", "health", "--exit-when-healthy", "--max-wait", Patience.String())
}

// Logctl runs logctl against the cluster, requires exit code 0, and returns its standard output.
func (c *Cluster) Logctl(stdin io.Reader, args ...string) []byte {
	c.t.Helper()
	var stdout, stderr bytes.Buffer
	cmd := c.LogctlCommand(args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = stdin, &stdout, &stderr
	if err := cmd.Run(); err != nil {
		c.t.Fatalf("logctl %s: %v\n%.4000s%s", strings.Join(args, " "), err, &stdout, &stderr)
	}
	return stdout.Bytes()
}

// LogctlCommand prepares logctl for the cluster.
func (c *Cluster) LogctlCommand(args ...string) *exec.Cmd {
	c.t.Helper()
	return Command(Binary(c.t, "logctl"), append([]string{"-b", strings.Join(c.Addrs(), ",")}, args...)...)
}
