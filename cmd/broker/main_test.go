//go:build unix

package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/viewlog/viewlog/internal/server"
)

// TestMain lets the test binary stand in for the broker, which saves a build.
func TestMain(m *testing.M) {
	if os.Getenv("RUN_AS_BROKER") != "" {
		main()
	}
	os.Exit(m.Run())
}

type process struct {
	t      *testing.T
	cmd    *exec.Cmd
	stdout *bufio.Reader
	stderr bytes.Buffer // to be read after exit
	server.Announcement
}

// launch starts a broker in dir. Unless the arguments say otherwise, its ports are free ones.
func launch(t *testing.T, dir string, args ...string) *process {
	t.Helper()
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	p := &process{t: t, cmd: exec.CommandContext(ctx, self, args...)}
	p.cmd.Dir, p.cmd.Stderr = dir, &p.stderr
	p.cmd.Env = []string{"RUN_AS_BROKER=1", "VIEWLOG_LISTEN=127.0.0.1:0", "VIEWLOG_HTTP_LISTEN=127.0.0.1:0", "TMPDIR=" + dir, "GOCOVERDIR=" + t.TempDir()}
	out, err := p.cmd.StdoutPipe()
	if err == nil {
		err = p.cmd.Start()
	}
	t.Cleanup(func() {
		cancel()
		_ = p.cmd.Wait()
	})
	if err != nil {
		t.Fatal(err)
	}
	p.stdout = bufio.NewReader(out)
	return p
}

func serve(t *testing.T, dir string, args ...string) *process {
	t.Helper()
	p := launch(t, dir, args...)
	line, _ := p.stdout.ReadBytes('\n')
	if err := json.Unmarshal(line, &p.Announcement); err != nil {
		code, _ := p.exit()
		t.Fatalf("stdout has %q, exit code %d, stderr:\n%s", line, code, &p.stderr)
	}
	return p
}

// exit waits for the end, and returns the code and what is unread of stdout.
func (p *process) exit() (int, string) {
	rest, _ := io.ReadAll(p.stdout)
	_ = p.cmd.Wait()
	return p.cmd.ProcessState.ExitCode(), string(rest)
}

func (p *process) terminate() {
	p.t.Helper()
	start := time.Now()
	if err := p.cmd.Process.Signal(syscall.SIGTERM); err != nil {
		p.t.Fatal(err)
	}
	if code, rest := p.exit(); code != 0 || rest != "" || time.Since(start) > 10*time.Second {
		p.t.Fatalf("exit code %d after %v, more on stdout: %q, stderr:\n%s", code, time.Since(start), rest, &p.stderr)
	}
}

func (p *process) wantRefusal(code int, text string) {
	p.t.Helper()
	got, stdout := p.exit()
	line := p.stderr.String()
	if got != code || stdout != "" || strings.Count(line, "\n") != 1 || !strings.HasPrefix(line, "broker: ") || !strings.Contains(line, text) {
		p.t.Errorf("%q: exit code %d, stdout %q, stderr %q; want %d and one line with %q", p.cmd.Args[1:], got, stdout, line, code, text)
	}
}

func connect(t *testing.T, bootstrap string, opts ...kgo.Opt) (*kgo.Client, context.Context) {
	t.Helper()
	client, err := kgo.NewClient(append(opts, kgo.SeedBrokers(strings.Split(bootstrap, ",")...), kgo.MetadataMinAge(50*time.Millisecond))...)
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(client.Close)
	t.Cleanup(cancel)
	return client, ctx
}

func describe(t *testing.T, bootstrap string) kadm.Metadata {
	t.Helper()
	client, ctx := connect(t, bootstrap)
	defer client.Close()
	meta, err := kadm.NewClient(client).Metadata(ctx)
	if err != nil {
		t.Fatal(err)
	}
	return meta
}

func brokerAddrs(meta kadm.Metadata) string {
	var addrs []string
	for _, b := range meta.Brokers {
		addrs = append(addrs, fmt.Sprint(b.Host, ":", b.Port))
	}
	return strings.Join(addrs, ",")
}

func contents(t *testing.T, dir string) []string {
	t.Helper()
	entries, err := os.ReadDir(dir)
	if err != nil {
		t.Fatal(err)
	}
	var names []string
	for _, e := range entries {
		names = append(names, e.Name())
	}
	return names
}

func TestWrongUsageGivesOneLineAndWritesNothing(t *testing.T) {
	dir := t.TempDir()
	for args, want := range map[string]string{
		"--datadir x":                  "unknown flag --datadir: did you mean --data-dir?",
		"--advertised-listeners x":     "did you mean --advertise?",
		"-http-listen x":               "did you mean --http-listen?",
		"--frobnicate":                 "unknown flag --frobnicate: see --help",
		"--\x1b[31m":                   `--\x1b[31m`,
		"start":                        `unexpected argument "start"`,
		"--rack":                       "needs an argument: --rack",
		"--dev 0":                      `--dev cannot be "0"`,
		"--dev 3 --id 2":               "leave out --id",
		"--dev 3 --join 127.0.0.1:1":   "leave out --peers and --join",
		"--id -1":                      `--id cannot be "-1"`,
		"--listen 9092":                `--listen: "9092" is not HOST:PORT`,
		"--listen 127.0.0.1:70000":     "not a number from 0 to 65535",
		"--listen a=:0,a=:0":           `two listeners are named "a"`,
		"--advertise 0.0.0.0:9092":     "cannot be dialled",
		"--advertise outside=h":        `no listener named "outside"`,
		"--peers 1=127.0.0.1:1":        "needs an --id",
		"--id 1 --peers 127.0.0.1:1":   "is not ID=HOST:PORT",
		"--id 1 --peers 1=h:1,1=h:2":   "names broker 1 twice",
		"--id 1 --peers 1=h:1,2=h:1":   "the same address",
		"--id 2 --peers 1=127.0.0.1:1": "broker 2 is not in --peers",
		"--id 2 --join 127.0.0.1:1":    "--join needs --peer-listen",
		"--ephemeral --data-dir x":     "leave out --data-dir",
		"--topic a/b":                  "may hold only ASCII letters",
		"--topic a:0":                  "want NAME:PARTITIONS",
		"--topic __consumer_offsets":   "reserved",
		"--max-request-bytes 1MB":      "want a size above zero",
		"--max-request-bytes 4GiB":     "want at most",
		"--log-format xml":             "want text or json",
		"--log-level loud":             "want debug, info, warn or error",
		"--config missing.yaml":        `--config "missing.yaml": no such file`,
	} {
		launch(t, dir, strings.Fields(args)...).wantRefusal(exitUsage, want)
	}
	if names := contents(t, dir); len(names) > 0 {
		t.Errorf("wrote %v", names)
	}
}

func TestVersionAndHelp(t *testing.T) {
	for flag, want := range map[string]string{"--version": "viewlog broker ", "-h": "--data-dir DIR"} {
		if code, stdout := launch(t, t.TempDir(), flag).exit(); code != 0 || !strings.Contains(stdout, want) {
			t.Errorf("%s: exit code %d, stdout %q", flag, code, stdout)
		}
	}
}

func TestBusyPortWritesNothing(t *testing.T) {
	busy, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = busy.Close() }()
	dir, addr := t.TempDir(), busy.Addr().String()
	for _, flag := range []string{"--listen", "--http-listen", "--peer-listen"} {
		want := fmt.Sprintf("cannot listen on %s: address already in use: choose another address with %s", addr, flag)
		launch(t, dir, flag, addr).wantRefusal(exitFailure, want)
		launch(t, dir, flag, addr, "--dev", "2").wantRefusal(exitFailure, want)
		launch(t, dir, flag, addr, "--ephemeral").wantRefusal(exitFailure, want)
	}
	if names := contents(t, dir); len(names) > 0 {
		t.Errorf("wrote %v", names)
	}
}

func TestDirectoryThatIsNotThisBrokersIsRefused(t *testing.T) {
	dir := t.TempDir()
	first := serve(t, dir)
	launch(t, dir).wantRefusal(exitFailure, `data directory "./viewlog-data" is in use by another broker`)
	first.terminate()
	launch(t, dir, "--id", "3").wantRefusal(exitFailure, "belongs to broker 1, but --id is 3: use --id 1 or an empty directory")
	launch(t, dir, "--dev", "3").wantRefusal(exitFailure, "holds a single broker's data")
	launch(t, dir, "--data-dir", ".").wantRefusal(exitFailure, "is not a viewlog directory")
	launch(t, dir, "--data-dir", "viewlog-data/viewlog.lock").wantRefusal(exitFailure, "not a directory")
	if names := contents(t, dir); !slices.Equal(names, []string{"viewlog-data"}) {
		t.Errorf("the foreign directory now holds %v", names)
	}
	serve(t, dir).terminate()
}

func TestEphemeralBrokerServesEachListenerAndLeavesNothing(t *testing.T) {
	dir := t.TempDir()
	p := serve(t, dir, "--ephemeral", "--log-format", "json", "--topic", "orders:4", "--listen", "a=127.0.0.1:0,b=127.0.0.1:0")
	at := p.Brokers[0]
	if at.Peer != "" || len(at.Listeners) != 2 {
		t.Errorf("a lone broker with two listeners announces %+v", at)
	}
	for _, addr := range at.Listeners {
		if meta := describe(t, addr); brokerAddrs(meta) != addr || len(meta.Topics["orders"].Partitions) != 4 {
			t.Errorf("%s describes %+v", addr, meta)
		}
	}
	reply, err := new(http.Transport).RoundTrip(mustRequest(t, "http://"+at.HTTP+"/readyz"))
	if err != nil || reply.StatusCode != http.StatusOK {
		t.Fatalf("/readyz gives %v, %v", reply, err)
	}
	_ = reply.Body.Close()
	p.terminate()
	for line := range bytes.Lines(p.stderr.Bytes()) {
		if !json.Valid(line) {
			t.Errorf("the log has %q", line)
		}
	}
	if names := contents(t, dir); len(names) > 0 {
		t.Errorf("left %v", names)
	}
}

func mustRequest(t *testing.T, url string) *http.Request {
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	if err != nil {
		t.Fatal(err)
	}
	return request
}

func TestDevClusterRestartsOnItsDataWithNewPorts(t *testing.T) {
	dir := t.TempDir()
	for run, end := range []func(*process){(*process).terminate, func(p *process) { _ = p.cmd.Process.Kill(); p.exit() }, (*process).terminate} {
		p := serve(t, dir, "--dev", "3", "--topic", "orders:1")
		for _, b := range p.Brokers {
			if meta := describe(t, b.Kafka); brokerAddrs(meta) != p.Bootstrap || len(meta.Topics["orders"].Partitions[0].Replicas) != 3 {
				t.Fatalf("run %d: broker %d describes %+v", run, b.ID, meta)
			}
		}
		client, ctx := connect(t, p.Bootstrap)
		record, err := client.ProduceSync(ctx, &kgo.Record{Topic: "orders"}).First()
		if client.Close(); err != nil || record.Offset != int64(run) {
			t.Fatalf("run %d: offset %d, %v", run, record.Offset, err)
		}
		launch(t, dir, "--dev", "3").wantRefusal(exitFailure, "in use by another broker")
		end(p)
	}
	launch(t, dir).wantRefusal(exitFailure, "holds a --dev 3 cluster")
	launch(t, dir, "--dev", "2").wantRefusal(exitFailure, "holds a --dev 3 cluster")
	serve(t, dir, "--dev", "4").terminate()
}

func TestSigtermHandsPrimariesToBrokersThatJoined(t *testing.T) {
	first := serve(t, t.TempDir(), "--peer-listen", "127.0.0.1:0")
	sponsor := first.Brokers[0].Peer
	second := serve(t, t.TempDir(), "--id", "2", "--peer-listen", "127.0.0.1:0", "--peers", "1="+sponsor)
	third := serve(t, t.TempDir(), "--id", "0", "--peer-listen", "127.0.0.1:0", "--join", sponsor, "--topic", "orders:6")

	second.terminate()
	for _, partition := range describe(t, third.Bootstrap).Topics["orders"].Partitions {
		if len(partition.Replicas) != 3 || partition.Leader < 0 || partition.Leader == 2 {
			t.Errorf("after broker 2's exit: %+v", partition)
		}
	}
	first.terminate()
	third.terminate()
}

func TestSigtermEndsABrokerThatIsStillWaitingForItsCluster(t *testing.T) {
	for flag, prefix := range map[string]string{"--peers": "1=", "--join": ""} {
		silent, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = silent.Close() })
		p := launch(t, t.TempDir(), "--id", "2", "--peer-listen", "127.0.0.1:0", flag, prefix+silent.Addr().String())
		// Its dial shows that it has come far enough to handle signals.
		_ = silent.(*net.TCPListener).SetDeadline(time.Now().Add(time.Minute))
		conn, err := silent.Accept()
		if err != nil {
			t.Fatal(err)
		}
		p.terminate()
		_ = conn.Close()
	}
}

func TestDiskFailureStopsTheBroker(t *testing.T) {
	dir := t.TempDir()
	p := serve(t, dir)
	topics := filepath.Join(dir, "viewlog-data", "topics")
	if err := os.MkdirAll(topics, 0o700); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(filepath.Join(topics, "blocked"), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	client, ctx := connect(t, p.Bootstrap, kgo.AllowAutoTopicCreation())
	client.Produce(ctx, &kgo.Record{Topic: "blocked", Value: make([]byte, 512<<10)}, nil)
	if code, _ := p.exit(); code != exitFailure || !strings.Contains(p.stderr.String(), "broker: broker 1 stopped: ") {
		t.Errorf("exit code %d, stderr:\n%s", code, &p.stderr)
	}
}
