package e2e

import (
	"context"
	"encoding/json"
	"io"
	"maps"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/internal/cli"
)

// logctl runs command lines in this process. Their arguments hold no spaces.
type logctl struct {
	*cluster.Cluster
	t *testing.T
}

func logctlStart(t *testing.T, brokers int) logctl {
	return logctl{cluster.Start(t, cluster.Options{Brokers: brokers}), t}
}

// A logctlOutput may be read while its command runs.
type logctlOutput struct {
	mu   sync.Mutex
	text strings.Builder
}

func (o *logctlOutput) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *logctlOutput) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

type logctlRun struct {
	t              *testing.T
	args           []string
	stdout, stderr logctlOutput
	code           chan int
	interrupt      context.CancelFunc
}

func (l logctl) start(stdin io.Reader, line string, more ...string) *logctlRun {
	return l.startWith(nil, stdin, line, more...)
}

// startWith sets further variables.
func (l logctl) startWith(variables map[string]string, stdin io.Reader, line string, more ...string) *logctlRun {
	r := &logctlRun{t: l.t, args: append(strings.Fields(line), more...), code: make(chan int, 1)}
	vars := map[string]string{"VIEWLOG_BROKERS": strings.Join(l.Addrs(), ",")}
	maps.Copy(vars, variables)
	env := cli.Env{Stdin: stdin, Stdout: &r.stdout, Stderr: &r.stderr, Getenv: func(name string) string { return vars[name] }}
	ctx, interrupt := context.WithCancel(l.t.Context())
	r.interrupt = interrupt
	go func() { r.code <- cli.Run(ctx, r.args, env) }()
	return r
}

// exits requires a code and some words on standard error, and returns standard output.
func (r *logctlRun) exits(want int, says string) string {
	r.t.Helper()
	select {
	case code := <-r.code:
		if code != want || !strings.Contains(r.stderr.String(), says) {
			r.t.Fatalf("logctl %q exits with %d, want %d and %q:\n%.2000s%s", r.args, code, want, says, &r.stdout, &r.stderr)
		}
	case <-time.After(time.Minute):
		r.t.Fatalf("logctl %q hangs:\n%s", r.args, &r.stderr)
	}
	return r.stdout.String()
}

func (l logctl) ok(line string) string {
	l.t.Helper()
	return l.start(nil, line).exits(0, "")
}

func (l logctl) feed(input, line string) {
	l.t.Helper()
	l.start(strings.NewReader(input), line).exits(0, "")
}

func (l logctl) fails(line, says string) string {
	l.t.Helper()
	return l.start(nil, line).exits(1, says)
}

func (l logctl) prints(line, want string) {
	l.t.Helper()
	if got := l.ok(line); got != want {
		l.t.Errorf("logctl %s prints %.200q, want %.200q", line, got, want)
	}
}

func (l logctl) await(what string, holds func() bool) {
	l.t.Helper()
	holds = patiently(holds)
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			l.t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func logctlJSON[T any](t *testing.T, text string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("%v in %q", err, text)
	}
	return value
}
