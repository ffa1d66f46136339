// Package gosource supplies real text that every machine with Go has: Go's own source.
package gosource

import (
	"bytes"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// Root returns GOROOT/src.
func Root(t testing.TB) string {
	t.Helper()
	out, err := exec.Command("go", "env", "GOROOT").Output()
	if err != nil {
		t.Fatalf("go env GOROOT: %v", err)
	}
	// Distributions make src a link, which a walk does not follow.
	root, err := filepath.EvalSymlinks(filepath.Join(strings.TrimSpace(string(out)), "src"))
	if err != nil {
		t.Fatal(err)
	}
	return root
}

// Lines returns the first n lines of the .go files below GOROOT/src, or all if
// n is 0, without their LF.
func Lines(t testing.TB, n int) [][]byte {
	t.Helper()
	root := Root(t)
	var lines [][]byte
	err := filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() || filepath.Ext(path) != ".go" {
			return err
		}
		text, err := os.ReadFile(path)
		for line := range bytes.Lines(text) {
			if lines = append(lines, bytes.TrimSuffix(line, []byte("\n"))); len(lines) == n {
				return fs.SkipAll
			}
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	if len(lines) < max(n, 1) {
		t.Fatalf("%s has only %d lines of Go, not %d", root, len(lines), n)
	}
	return lines
}
