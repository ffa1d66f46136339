package formats

import (
	"archive/zip"
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/viewlog/viewlog/internal/memfs"
)

var target = flag.String("write", "", "save the directories that today's brokers write to this new zip `file`")

func TestReleasedFormatsOpenWhole(t *testing.T) {
	for _, name := range []string{"format-1.zip"} {
		t.Run(name, func(t *testing.T) {
			fixture, err := os.ReadFile(filepath.Join("testdata", name))
			must(t, err)
			openWhole(t, fixture)
		})
	}
}

// This keeps the writer in step with the checks, for the day that a new fixture is needed.
func TestTodaysFormatOpensWhole(t *testing.T) {
	var fixture []byte
	synctest.Test(t, func(t *testing.T) {
		disks := map[int32]*memfs.FS{1: memfs.New(), 2: memfs.New(), 3: memfs.New()}
		writeHistory(t, disks)
		fixture = zipAfterPowerCut(t, disks)
	})
	openWhole(t, fixture)
	if *target != "" && !t.Failed() {
		f, err := os.OpenFile(*target, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
		must(t, err)
		_, err = f.Write(fixture)
		must(t, errors.Join(err, f.Close()))
	}
}

func openWhole(t *testing.T, fixture []byte) {
	files, err := zip.NewReader(bytes.NewReader(fixture), int64(len(fixture)))
	must(t, err)
	dir := t.TempDir()
	must(t, os.CopyFS(dir, files))
	synctest.Test(t, func(t *testing.T) { checkHistory(t, dir) })
}

// keepNothing is the draw that has a power cut lose every byte that was not synced.
type keepNothing struct{}

func (keepNothing) Uint64() uint64 { return 1 << 8 }

func zipAfterPowerCut(t *testing.T, disks map[int32]*memfs.FS) []byte {
	var archive bytes.Buffer
	w := zip.NewWriter(&archive)
	var journaled, bypassed bool
	for id := int32(1); id <= 3; id++ {
		disks[id].PowerCut(rand.New(keepNothing{}))
		for _, name := range disks[id].Files() {
			content := readFile(t, disks[id], name)
			if bytes.Contains(content, []byte(onlyInTheJournal)) {
				if journaled = true; !strings.HasPrefix(name, "journal/") {
					t.Fatalf("broker %d has the last records in %s, so they need no journal", id, name)
				}
			}
			bypassed = bypassed || bytes.Contains(content, []byte("VLJN\x02\x00\x00\x00"))
			member, err := w.Create(fmt.Sprint("broker-", id, "/", name))
			must(t, err)
			_, err = member.Write(content)
			must(t, err)
		}
	}
	if !journaled || !bypassed {
		t.Fatalf("a journal has the last records: %t; a journal has a round that a large append bypassed: %t", journaled, bypassed)
	}
	must(t, w.Close())
	return archive.Bytes()
}

func readFile(t *testing.T, disk *memfs.FS, name string) []byte {
	f, err := disk.Open(name)
	must(t, err)
	size, err := f.Size()
	must(t, err)
	content, err := io.ReadAll(io.NewSectionReader(f, 0, size))
	must(t, errors.Join(err, f.Close()))
	return content
}
