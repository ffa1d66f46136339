//go:build unix

package e2e

import (
	"bufio"
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/viewlog/viewlog/e2e/internal/gosource"
	"github.com/viewlog/viewlog/e2e/internal/procs"
)

func TestProcessLogctlReturnsAFileLineForLine(t *testing.T) {
	t.Parallel()
	c := procs.Start(t, 3)
	lines := append(gosource.Lines(t, 20_000),
		nil, nil, bytes.Repeat([]byte("long "), 200_000), []byte(" \t"), []byte("\x00\xff\x1b[2J a\rb é"), nil)
	text := append(bytes.Join(lines, []byte("\n")), '\n')
	file := filepath.Join(t.TempDir(), "source.txt")
	if err := os.WriteFile(file, text, 0o600); err != nil {
		t.Fatal(err)
	}

	c.Logctl(nil, "produce", "from-file", file)
	c.Logctl(bytes.NewReader(text), "produce", "from-stdin", "-z", "zstd")

	for _, topic := range []string{"from-file", "from-stdin"} {
		if got := c.Logctl(nil, "consume", topic, "-o", ":end"); !bytes.Equal(got, text) {
			t.Errorf("%s returns %d bytes that differ from the %d written", topic, len(got), len(text))
		}
	}
}

func TestProcessLogctlFollowsUntilInterrupted(t *testing.T) {
	t.Parallel()
	c := startWithTopic(t, 1)
	follow := c.LogctlCommand("consume", sourceTopic)
	stdout, err := follow.StdoutPipe()
	if err == nil {
		err = follow.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = follow.Process.Kill() })

	c.Logctl(strings.NewReader("live\n"), "produce", sourceTopic)

	if line, err := bufio.NewReader(stdout).ReadString('\n'); line != "live\n" {
		t.Fatalf("the follower prints %q: %v", line, err)
	}
	if err := follow.Process.Signal(os.Interrupt); err != nil {
		t.Fatal(err)
	}
	if err := follow.Wait(); err != nil {
		t.Fatalf("after SIGINT: %v", err)
	}
}

func TestProcessLogctlIsNotHeldUpByFrozenBrokers(t *testing.T) {
	t.Parallel()
	c := startWithTopic(t, 3)
	fails := func(want string, args ...string) {
		t.Helper()
		cmd := c.LogctlCommand(append(args, "--timeout", "2s")...)
		if out, _ := cmd.CombinedOutput(); cmd.ProcessState.ExitCode() != 1 || !strings.Contains(string(out), want) {
			t.Errorf("logctl %q: %v, and no %q in:\n%s", args, cmd.ProcessState, want, out)
		}
	}

	c.Signal(1, syscall.SIGSTOP)
	if out := c.Logctl(nil, "topic", "list"); !bytes.Contains(out, []byte(sourceTopic)) {
		t.Errorf("with the first broker frozen, the list is:\n%s", out)
	}
	fails("broker 1 is down", "cluster", "health")

	c.Signal(2, syscall.SIGSTOP)
	c.Signal(3, syscall.SIGSTOP)
	fails("no answer in time", "consume", sourceTopic)
}
