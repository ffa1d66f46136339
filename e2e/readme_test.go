//go:build unix

package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/viewlog/viewlog/e2e/internal/procs"
)

func readmeBlock(t *testing.T, marker string) string {
	t.Helper()
	return docBlock(t, "README.md", marker)
}

// docBlock returns a page's one fenced block that holds marker.
func docBlock(t *testing.T, page, marker string) string {
	t.Helper()
	readme, err := os.ReadFile(filepath.Join("..", page))
	if err != nil {
		t.Fatal(err)
	}
	var found []string
	for i, part := range strings.Split(string(readme), "```") {
		if _, code, _ := strings.Cut(part, "\n"); i%2 == 1 && strings.Contains(code, marker) {
			found = append(found, code)
		}
	}
	if len(found) != 1 {
		t.Fatalf("%d blocks of %s hold %q, want 1", len(found), page, marker)
	}
	return found[0]
}

func TestReadmeKafkaGoExample(t *testing.T) {
	t.Parallel()
	const address = `"127.0.0.1:9092"`
	source := readmeBlock(t, "package main")
	if strings.Count(source, address) != 1 || strings.Count(source, ":9092") != 1 {
		t.Fatalf("the example must name the broker once, as %s", address)
	}
	c := procs.Start(t, 3)
	dir := t.TempDir()
	file, program := filepath.Join(dir, "main.go"), filepath.Join(dir, "example")
	if err := os.WriteFile(file, []byte(strings.Replace(source, address, `"`+c.Addr(1)+`"`, 1)), 0o600); err != nil {
		t.Fatal(err)
	}
	// The working directory lends it this module's version of kafka-go.
	if out, err := exec.Command("go", "build", "-ldflags=-w", "-o", program, file).CombinedOutput(); err != nil {
		t.Fatalf("go build: %v\n%s", err, out)
	}

	out, err := procs.Command(program).CombinedOutput()
	if want := "0 hello\n"; err != nil || string(out) != want {
		t.Fatalf("the example prints %q, want %q: %v", out, want, err)
	}
}

func TestReadmeFirstSteps(t *testing.T) {
	t.Parallel()
	c := procs.Start(t, 3)
	shell := procs.Command("sh", "-ec", readmeBlock(t, "logctl topic create"))
	shell.Env = append(shell.Env, "PATH="+filepath.Dir(procs.Binary(t, "logctl")), "VIEWLOG_BROKERS="+c.Addr(1))

	out, err := shell.CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	for _, want := range []string{"ada coffee\n", "bob tea\n", "REPLICA:LAG", "Healthy  yes"} {
		if !strings.Contains(string(out), want) {
			t.Errorf("no %q in:\n%s", want, out)
		}
	}
}
