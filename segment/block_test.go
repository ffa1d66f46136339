package segment_test

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"hash/crc32"
	"strings"
	"testing"

	"github.com/viewlog/viewlog/internal/memfs"
	"github.com/viewlog/viewlog/segment"
)

var sampleHeader = segment.Header{Kind: segment.KindRecords, View: 2, Op: 3, BaseOffset: 4, Count: 5, AppendTime: 6, MaxTimestamp: -1}

func TestBlockRoundTrip(t *testing.T) {
	text := bytes.Repeat([]byte("the same line again\n"), 200)
	random, _ := blockAt(logID(0), 1, 4000).Payload()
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
			sealed := segment.Pack([]byte("notes"), c.payload, c.compress).Seal(logID(0), sampleHeader)
			b, rest, err := segment.ParseBlock(logID(0), append(bytes.Clone(sealed.Bytes()), "next"...))
			must(t, err)
			payload, err := b.Payload()
			must(t, err)
			if b.Header != sampleHeader || string(rest) != "next" || string(b.Notes()) != "notes" ||
				!bytes.Equal(payload, c.payload) || b.PayloadSize() != len(c.payload) || b.Compressed() != c.wanted {
				t.Fatalf("header %+v, rest %q, notes %q, %d bytes, compressed %v", b.Header, rest, b.Notes(), len(payload), b.Compressed())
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
	got := segment.Pack([]byte("n"), []byte("pq"), true).Seal(logID(1), sampleHeader).Bytes()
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
		"unknown kind":     func(b []byte) { b[5] = 9 },
		"impossible sizes": func(b []byte) { b[56] = 3 },
	} {
		if _, _, err := segment.ParseBlock(logID(1), sampleBytes(t, edit)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got error %v, want %q", err, want)
		}
	}
}

func FuzzParseBlock(f *testing.F) {
	f.Add(sampleBytes(f, func([]byte) {}))
	f.Add(segment.Pack(nil, make([]byte, 500), true).Seal(logID(1), sampleHeader).Bytes())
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
			if payload, err := b.Payload(); err == nil && len(payload) != b.PayloadSize() {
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
	})
}
