//go:build unix

package main

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// fingerprint describes everything below dir. The times show a file that came and went, or was written alike.
func fingerprint(t *testing.T, dir string) (lines []string) {
	t.Helper()
	must(t, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if err != nil {
			return err
		}
		var content []byte
		if !info.IsDir() {
			content, err = os.ReadFile(path)
		}
		lines = append(lines, fmt.Sprintf("%s %d %d %x\n", path, info.Size(), info.ModTime().UnixNano(), sha256.Sum256(content)))
		return err
	}))
	return lines
}

// raiseFormat does to a manifest what a later release would.
func raiseFormat(t *testing.T, path string) {
	t.Helper()
	manifest := []byte("....VLMF\xe7\x03\x00\x00and fields that nobody knows yet")
	binary.LittleEndian.PutUint32(manifest, crc32.Checksum(manifest[4:], crc32.MakeTable(crc32.Castagnoli)))
	must(t, os.WriteFile(path, manifest, 0o600))
}

func TestDirectoryInANewerFormatIsRefusedUntouched(t *testing.T) {
	dir := t.TempDir()
	// Killed brokers leave a recovery to be done, which would write.
	p := serve(t, dir, "--dev", "2", "--topic", "orders:1", "--disk-reserve-bytes", "1MiB")
	must(t, p.cmd.Process.Kill())
	p.exit()
	const data = "viewlog-data/dev-broker-2"
	in := func(name string) string { return filepath.Join(dir, data, name) }
	// The journal's files are mostly zeros, which take long to hash.
	journal, err := filepath.Glob(in("../*/journal/*"))
	must(t, err)
	for _, name := range journal {
		must(t, os.Truncate(name, 256<<10))
	}

	alone := "--id 2 --data-dir " + data
	for _, change := range []struct {
		name string
		do   func()
	}{
		{"an upgrade that was cut short", func() { raiseFormat(t, in("manifest.1")) }},
		{"a whole upgrade", func() { raiseFormat(t, in("manifest.2")) }},
		{"a damaged manifest", func() { must(t, os.Truncate(in("manifest.1"), 20)) }},
		{"a backup without the lock file", func() { must(t, os.Remove(in("viewlog.lock"))) }},
		{"another layout", func() { must(t, os.Rename(in("journal"), in("rounds"))) }},
	} {
		change.do()
		before := fingerprint(t, dir)
		for _, args := range []string{
			alone, alone + " --restored", "--id 7 --data-dir " + data,
			alone + " --peers 1=127.0.0.1:1,2=127.0.0.1:2 --peer-listen 127.0.0.1:0",
			alone + " --join 127.0.0.1:1 --peer-listen 127.0.0.1:0",
			"--dev 2", "--dev 3", "--dev 1 --data-dir " + data,
		} {
			launch(t, dir, strings.Fields(args)...).wantRefusal(exitFailure,
				`data directory "`+data+`" is in format 999, which this release cannot read, and is left as it is: run the release that wrote it`)
			if after := fingerprint(t, dir); !slices.Equal(before, after) {
				t.Fatalf("after %s, broker %s changed\n%s\nto\n%s", change.name, args, before, after)
			}
		}
	}
}
