//go:build compat

package compat

import (
	"context"
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/viewlog/viewlog/e2e/internal/apachekafka"
	"github.com/viewlog/viewlog/e2e/internal/procs"
)

// longPatience bounds an installation, or another program's whole run.
const longPatience = 15 * time.Minute

// installing keeps two parallel tests from filling one folder.
var installing sync.Mutex

// cachePath names a place in the folder that keeps installations between runs.
func cachePath(t testing.TB, name string) string {
	t.Helper()
	path, err := filepath.Abs(filepath.Join("..", "..", ".compat", name))
	if err != nil {
		t.Fatal(err)
	}
	return path
}

// installed returns a folder that install has filled, in this run or an earlier
// one. The name must change with what is installed, so it holds the versions.
func installed(t testing.TB, name string, install func(dir string)) string {
	t.Helper()
	installing.Lock()
	defer installing.Unlock()
	dir := cachePath(t, name)
	done := filepath.Join(dir, ".installed")
	if _, err := os.Stat(done); err != nil {
		must(t, os.RemoveAll(dir))
		must(t, os.MkdirAll(dir, 0o755))
		install(dir)
		must(t, os.WriteFile(done, nil, 0o644))
	}
	return dir
}

// kafkaJars returns Kafka's broker, clients and tools, with further artifacts as apachekafka.Resolve names them.
func kafkaJars(t testing.TB, further ...string) apachekafka.Jars {
	t.Helper()
	installing.Lock()
	defer installing.Unlock()
	ctx, cancel := context.WithTimeout(t.Context(), longPatience)
	defer cancel()
	name := fmt.Sprintf("kafka-%s-%.4x", apachekafka.Version, sha256.Sum256([]byte(strings.Join(further, " "))))
	jars, err := apachekafka.Resolve(ctx, cachePath(t, name), apachekafka.Version, further...)
	must(t, err)
	return jars
}

// run requires exit code 0 of a command, and returns all that it printed.
func run(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), longPatience)
	defer cancel()
	text, err := procs.Output(ctx, cmd)
	must(t, err)
	return text
}

// await waits for a condition.
func await(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(procs.Patience); !holds(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
