//go:build unix

package procs

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

// binDir is set by Main.
var binDir string

// Main runs a package's tests, and then removes the binaries. Call it from TestMain.
func Main(m *testing.M) int {
	var err error
	if binDir, err = os.MkdirTemp("", "viewlog-bin-"); err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	defer func() { _ = os.RemoveAll(binDir) }()
	return m.Run()
}

// Binary returns the path of "broker" or "logctl". Both are built at the first call.
func Binary(t testing.TB, name string) string {
	t.Helper()
	if testing.Short() {
		t.Skip("-short runs no real processes")
	}
	if binDir == "" {
		t.Fatal("TestMain does not call procs.Main")
	}
	if err := build(); err != nil {
		t.Fatal(err)
	}
	return filepath.Join(binDir, name)
}

var build = sync.OnceValue(func() error {
	out, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		return fmt.Errorf("go env GOMOD: %w", err)
	}
	root := filepath.Dir(strings.TrimSpace(string(out)))
	// The test cache knows the files that this process looks at, but not those that the compiler reads.
	err = filepath.WalkDir(filepath.Join(root, "cmd"), func(path string, _ fs.DirEntry, err error) error {
		if err == nil {
			_, err = os.Stat(path)
		}
		return err
	})
	if err != nil {
		return err
	}
	cmd := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-w", "-o", binDir, "./cmd/broker", "./cmd/logctl")
	cmd.Dir = root
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("go build: %w\n%s", err, out)
	}
	return nil
})

// Command prepares a process that ignores the caller's VIEWLOG_ settings and, on Linux, dies with the test.
func Command(path string, args ...string) *exec.Cmd {
	cmd := exec.Command(path, args...)
	cmd.Env = []string{}
	for _, variable := range os.Environ() {
		if !strings.HasPrefix(variable, "VIEWLOG_") {
			cmd.Env = append(cmd.Env, variable)
		}
	}
	cmd.SysProcAttr = dieWithParent()
	return cmd
}
