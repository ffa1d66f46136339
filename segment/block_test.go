package segment_test

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"
	"testing"

	"github.com/viewlog/viewlog/internal/memfs"
	"github.com/viewlog/viewlog/segment"
)

var sampleHeader = segment.Header{Kind: segment.KindRecords, View: 2, Op: 3, BaseOffset: 4, Count: 5, AppendTime: 6, MaxTimestamp: -1}

func TestBlockRoundTrip(t *testing.T) {
	text := bytes.Repeat([]byte("the same line again\n"), 200)
	random, _ := blockAt(logID(0), 1, 4000).Payload(nil)
	for _, c := range []struct {
		name             string
		payload          []byte
		compress, wanted bool
	}{
		{"empty", nil, true, false},
		{"text", text, true, true},
		{"text left alone", text, false, false},
		{"random", random, true, false},
		{"saves under an eighth", append(bytes.Clone(random), text[:400]...), true, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			sealed := segment.Pack(segment.PackOptions{Notes: []byte("notes"), Compress: c.compress}, c.payload).Seal(logID(0), sampleHeader)
			b, rest, err := segment.ParseBlock(logID(0), append(bytes.Clone(sealed.Bytes()), "next"...))
			must(t, err)
			payload, err := b.Payload(nil)
			must(t, err)
			if b.Header != sampleHeader || string(rest) != "next" || string(b.Notes()) != "notes" ||
				!bytes.Equal(payload, c.payload) || b.PayloadSize() != len(c.payload) || (b.Codec() == "s2") != c.wanted {
				t.Fatalf("header %+v, rest %q, notes %q, %d bytes, codec %s", b.Header, rest, b.Notes(), len(payload), b.Codec())
			}
		})
	}
}

// sampleBytes follows docs/storage.md, without the package's help.
func sampleBytes(t failer, edit func([]byte)) []byte {
	buf, err := hex.DecodeString("00000000" + "01010000" + "02000000" + "05000000" + "0300000000000000" + "0400000000000000" +
		"0600000000000000" + "ffffffffffffffff" + "01000000" + "02000000" + "02000000" + "00000000" + "00000000" + "6e" + "7071")
	must(t, err)
	edit(buf)
	table, id := crc32.MakeTable(crc32.Castagnoli), logID(1)
	binary.LittleEndian.PutUint32(buf[60:], crc32.Checksum(buf[68:69], table))
	binary.LittleEndian.PutUint32(buf[64:], crc32.Checksum(buf[69:], table))
	covered := append(binary.LittleEndian.AppendUint32(id.Topic[:], uint32(id.Partition)), buf[4:68]...)
	binary.LittleEndian.PutUint32(buf, crc32.Checksum(covered, table))
	return buf
}

func TestBlockBytesAreAsDocumented(t *testing.T) {
	got := segment.Pack(segment.PackOptions{Notes: []byte("n"), Compress: true}, []byte("pq")).Seal(logID(1), sampleHeader).Bytes()
	if want := sampleBytes(t, func([]byte) {}); !bytes.Equal(got, want) {
		t.Fatalf("got  %x\nwant %x", got, want)
	}
}

func TestParseBlockRefusesDamage(t *testing.T) {
	good := sampleBytes(t, func([]byte) {})
	for bit := range 8 * len(good) {
		bad := bytes.Clone(good)
		bad[bit/8] ^= 1 << (bit % 8)
		if _, _, err := segment.ParseBlock(logID(1), bad); err == nil {
			t.Errorf("accepted with bit %d flipped", bit)
		}
	}
	for n := range good {
		if _, _, err := segment.ParseBlock(logID(1), good[:n]); err == nil {
			t.Errorf("accepted the first %d bytes", n)
		}
	}
	if _, _, err := segment.ParseBlock(logID(0), good); err == nil {
		t.Error("accepted in another log")
	}
	for want, edit := range map[string]func([]byte){
		"passes the limit": func(b []byte) { b[6], b[59] = 1, 0x7f },
		"unknown codec":    func(b []byte) { b[6] = 7 },
		"unknown flags":    func(b []byte) { b[7] = 4 },
		"unknown kind":     func(b []byte) { b[5] = 9 },
		"impossible sizes": func(b []byte) { b[56] = 3 },
	} {
		if _, _, err := segment.ParseBlock(logID(1), sampleBytes(t, edit)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got error %v, want %q", err, want)
		}
	}
}

func TestRepackIsDeterministicAndNeverLarger(t *testing.T) {
	random, _ := blockAt(logID(0), 1, 4000).Payload(nil)
	var events []byte
	for i := 0; len(events) < 3<<20; i++ {
		events = fmt.Appendf(events, `{"level":"info","request":%d}`, i*i)
	}
	for _, c := range []struct {
		payload []byte
		codec   string
	}{{nil, "none"}, {random, "none"}, {events[:200], "zstd"}, {events[:200<<10], "zstd"}, {events, "zstd"}} {
		packed := segment.Repack(c.payload)
		size, sealed := packed.Size(), packed.Seal(logID(0), sampleHeader)
		segment.Repack(events[100:5000]) // leaves its traces in the encoder
		b, _, err := segment.ParseBlock(logID(0), segment.Repack(c.payload).Seal(logID(0), sampleHeader).Bytes())
		must(t, err)
		payload, err := b.Payload(nil)
		must(t, err)
		if !bytes.Equal(b.Bytes(), sealed.Bytes()) || !bytes.Equal(payload, c.payload) || b.Codec() != c.codec || size != len(b.Bytes()) || size > 68+len(payload) {
			t.Errorf("%d bytes became a block of %d (Size says %d) with codec %s", len(c.payload), len(b.Bytes()), size, b.Codec())
		}
	}
}

func TestParseLogIDTakesOnlyFolderNames(t *testing.T) {
	name := logID(3).String()
	if id, ok := segment.ParseLogID(name); !ok || id != logID(3) {
		t.Errorf("%s gives %v", name, id)
	}
	for _, bad := range []string{"", "orders", name[2:], name + "x", name[:33] + "01"} {
		if _, ok := segment.ParseLogID(bad); ok {
			t.Errorf("accepted %q", bad)
		}
	}
}

func TestScanFileFindsEveryBlockBehindDamage(t *testing.T) {
	var file []byte
	for op := range uint64(3) {
		file = append(file, blockAt(logID(0), op+1, 27).Bytes()...)
	}
	for at := range file {
		bad := bytes.Clone(file)
		bad[at] ^= 4
		var got []string
		segment.ScanFile(bytes.NewReader(bad), int64(len(bad)), logID(0), func(at int64, b segment.Block, err error) bool {
			got = append(got, fmt.Sprint(at, b.Op, err == nil))
			return true
		})
		want := []string{"0 1 true", "100 2 true", "200 3 true"}
		if want[at/100] = fmt.Sprint(at/100*100, at/100+1, false); at%100 < 68 {
			want[at/100] = fmt.Sprint(at/100*100, 0, false)
		}
		if !slices.Equal(got, want) {
			t.Fatalf("byte %d: got %q, want %q", at, got, want)
		}
	}
}

// FuzzScanFile puts arbitrary bytes in front of a block, which has to be found
// unless they are a header that claims it.
func FuzzScanFile(f *testing.F) {
	last := blockAt(logID(1), 77, 20).Bytes()
	f.Add([]byte("junk"), false)
	f.Add(sampleBytes(f, func([]byte) {}), true)
	f.Add(last[:80], false)
	f.Fuzz(func(t *testing.T, data []byte, mend bool) {
		if data = bytes.Clone(data); mend {
			segment.MendBlock(logID(1), data)
		}
		file, previous, explained := append(data, last...), int64(-1), false
		segment.ScanFile(bytes.NewReader(file), int64(len(file)), logID(1), func(at int64, b segment.Block, err error) bool {
			if at <= previous || !bytes.HasPrefix(file[at:], b.Bytes()) {
				t.Fatalf("at byte %d, after %d: %+v is not what the file holds", at, previous, b.Header)
			}
			if previous = at; b.Kind != 0 {
				if _, payloadErr := b.Payload(nil); err != nil && payloadErr == nil && b.PayloadSize() > 0 {
					t.Fatalf("the damaged block at byte %d with notes %q yields a payload", at, b.Notes())
				}
				explained = explained || err != nil || at+int64(len(b.Bytes())) > int64(len(data))
			}
			return true
		})
		if !explained {
			t.Fatal("the last block was not found")
		}
	})
}

func FuzzParseBlock(f *testing.F) {
	f.Add(segment.Repack(make([]byte, 500)).Seal(logID(1), sampleHeader).Bytes())
	f.Add(sampleBytes(f, func([]byte) {}))
	f.Add(segment.Pack(segment.PackOptions{Compress: true}, make([]byte, 500)).Seal(logID(1), sampleHeader).Bytes())
	f.Fuzz(func(t *testing.T, data []byte) {
		// Mended checksums let the fuzzer reach what lies behind them.
		mended := bytes.Clone(data)
		segment.MendBlock(logID(1), mended)
		for _, buf := range [][]byte{data, mended} {
			b, rest, err := segment.ParseBlock(logID(1), buf)
			if err != nil {
				continue
			}
			if len(b.Bytes())+len(rest) != len(buf) || len(b.Notes()) > len(buf) {
				t.Fatalf("%d bytes became a block of %d and a rest of %d", len(buf), len(b.Bytes()), len(rest))
			}
			if payload, err := b.Payload(nil); err == nil && len(payload) != b.PayloadSize() {
				t.Fatalf("payload of %d bytes, header says %d", len(payload), b.PayloadSize())
			}
		}
	})
}

// FuzzJournal overwrites part of a journal. Left as it is, that is damage, and
// no log may then hold a block that was not written. With the checksums mended
// it is arbitrary input, which must give a readable store or an error.
func FuzzJournal(f *testing.F) {
	base := newFixture(f)
	seal(f, base.store)
	f.Add(uint16(0), []byte{1, 2, 3}, false)
	f.Add(uint16(page), make([]byte, page), false)
	f.Add(uint16(32), []byte{0, 0xf0, 0xff, 0xff, 0xff, 0xff, 0xff, 0x7f}, true)
	f.Add(uint16(107), []byte("0"), true)
	f.Add(uint16(page+67), []byte{8, 1, 9}, true)
	f.Fuzz(func(t *testing.T, at uint16, patch []byte, mend bool) {
		disk := base.disk.Clone()
		data := readFile(t, disk, firstJournal)
		copy(data[int(at)%len(data):], patch)
		if mend {
			segment.MendFrames(data)
		}
		writeFile(t, disk, firstJournal, data)
		s, err := segment.Open(disk, base.opts)
		if err != nil && mend {
			return
		}
		must(t, err)
		for _, l := range s.Logs() {
			if mend {
				must(t, l.Replay(0, func(segment.Block) error { return nil }))
			} else {
				requireBlocks(t, l, base.blocks[l.ID().Partition][:l.Last()])
			}
		}
	})
}

func FuzzIndex(f *testing.F) {
	disk := memfs.New()
	s := open(f, disk, segment.Options{JournalFileBytes: page, IndexBytes: 100})
	l := s.Create(logID(0), "orders", nil)
	blocks := fill(l, 20, 10)
	run(f, s, epoch)
	name := filesEnding(disk, ".idx")[0]
	f.Add(readFile(f, disk, name), uint8(7))
	f.Fuzz(func(t *testing.T, index []byte, n uint8) {
		writeFile(t, disk, name, index)
		from := int(n) % len(blocks)
		got, err := collect(l.Reader(20).FromOffset, int64(2*from), 0)
		if err != nil || !sameBlocks(got, blocks[from:]) {
			t.Fatalf("from op %d: %d blocks, error %v", from+1, len(got), err)
		}
		if damage := scrub(t, l); len(damage) > 0 {
			t.Fatalf("a scrub blames the segment: %v", damage)
		}
	})
}
