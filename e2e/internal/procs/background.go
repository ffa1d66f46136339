//go:build unix

package procs

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// A Process is a program that runs beside a test.
type Process struct {
	process
	log string
}

// Background starts a command, which the test's cleanup kills. Output that the
// command has no other place for goes to a log, whose end a failed test shows.
func Background(t testing.TB, name string, cmd *exec.Cmd) *Process {
	t.Helper()
	p := &Process{process{cmd, make(chan struct{})}, filepath.Join(t.TempDir(), "log")}
	log, err := os.Create(p.log)
	if err != nil {
		t.Fatal(err)
	}
	if cmd.Stdout == nil {
		cmd.Stdout = log
	}
	if cmd.Stderr == nil {
		cmd.Stderr = log
	}
	err = cmd.Start()
	_ = log.Close() // the process has its own copy
	if err != nil {
		t.Fatal(err)
	}
	go func() {
		_ = cmd.Wait() // ProcessState has the outcome
		close(p.exited)
	}()
	t.Cleanup(func() {
		if p.Kill(); t.Failed() {
			t.Logf("the end of %s's log:\n%s", name, lastLines(p.Log()))
		}
	})
	return p
}

// Kill sends SIGKILL, unless the process has ended, and waits for it.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // it fails only if the process has ended
	<-p.exited
}

// Exited says whether the process has ended.
func (p *process) Exited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Log returns what the process has printed so far.
func (p *Process) Log() string {
	log, err := os.ReadFile(p.log)
	if err != nil {
		return err.Error()
	}
	return string(log)
}

func lastLines(log string) string {
	lines := strings.SplitAfter(log, "\n")
	return strings.Join(lines[max(0, len(lines)-shownLogLines):], "")
}
