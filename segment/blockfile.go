package segment

import (
	"io"
)

// Reads double from the first size to the second, so that a lookup reads little
// and a long scan reads seldom.
const (
	firstReadBytes = 32 << 10
	maxReadBytes   = 256 << 10
)

// Allocator gives a read n bytes with any contents, for a caller that knows when it is done
// with what it has read. Nil allocates them.
type Allocator func(n int) []byte

func (m Allocator) get(n int) []byte {
	if m == nil {
		return make([]byte, n)
	}
	return m(n)[:n:n]
}

// blockFile reads a segment forwards. Each read has a new buffer, which the
// blocks in it keep.
type blockFile struct {
	file   io.ReaderAt
	seed   uint32
	limit  int64
	memory Allocator

	buf   []byte
	start int64 // of buf in the file
	ahead int64 // the size of the latest read-ahead
}

// header returns the block at that byte, as a hole with nothing but its header.
func (f *blockFile) header(at int64) (Block, error) {
	buf, err := f.bytes(at, headerSize)
	if err != nil {
		return Block{}, err
	}
	h, _, err := parseHeader(f.seed, buf)
	if err != nil {
		return Block{}, err
	}
	return Block{h, buf}, nil
}

// next is header for the block that follows p in the segment that ends at end.
func (f *blockFile) next(p, end position) (Block, error) {
	b, err := f.header(p.Size)
	if err != nil {
		return Block{}, err
	}
	if err := p.admits(b.Header); err != nil {
		return Block{}, err
	}
	if size := p.Size + int64(b.size()); b.Op > end.LastOp || size > end.Size || (b.Op == end.LastOp) != (size == end.Size) {
		return Block{}, errWrongBlock
	}
	return b, nil
}

// body completes a block from header. With an error it returns a hole, which
// holds what is intact.
func (f *blockFile) body(at int64, header Block) (Block, error) {
	buf, readErr := f.bytes(at, int64(header.size()))
	if len(buf) < headerSize {
		return header, readErr
	}
	// A second read may differ from the one that was verified.
	if [headerSize]byte(buf) != [headerSize]byte(header.buf) {
		return header, errHeaderCRC
	}
	b, err := withBody(header.Header, buf)
	if readErr != nil {
		err = readErr
	}
	return b, err
}

// bytes returns n bytes, or those there are and an error.
func (f *blockFile) bytes(at, n int64) ([]byte, error) {
	var have []byte
	if at >= f.start {
		have = f.buf[min(at-f.start, int64(len(f.buf))):]
	}
	if int64(len(have)) >= n {
		return have[:n:n], nil
	}
	f.ahead = min(max(2*f.ahead, firstReadBytes), maxReadBytes)
	want := f.ahead
	if n > want/2 {
		want = n + headerSize // a large block, and just enough to size the next
	}
	buf := f.memory.get(int(max(min(want, f.limit-at), int64(len(have)))))
	kept := copy(buf, have)
	got, err := readAt(f.file, buf[kept:], at+int64(kept))
	if err != nil && int64(kept+len(got)) < n && n < int64(len(buf)) {
		// A bad sector further on must not spoil the bytes that are wanted now.
		got, err = readAt(f.file, buf[kept:n], at+int64(kept))
	}
	f.buf, f.start = buf[:kept+len(got)], at
	if int64(len(f.buf)) >= n {
		return f.buf[:n:n], nil
	}
	if err == nil {
		err = errShortBlock
	}
	return f.buf, err
}

// ScanFile reads a segment file of that log without a Store, and calls fn on
// each block and its place in the file until fn returns false.
//
// It reports damage with an error, and goes on at the next intact header. The
// block is then a hole if its header is intact, and otherwise the zero Block.
func ScanFile(f io.ReaderAt, size int64, id LogID, fn func(at int64, b Block, err error) bool) {
	in := blockFile{file: f, seed: id.seed(), limit: size}
	for at := int64(0); at < size; {
		b, err := in.header(at)
		found := err == nil
		if found {
			b, err = in.body(at, b)
		}
		if !fn(at, b, err) {
			return
		}
		if found {
			at += int64(b.size())
		} else {
			at = in.findHeader(at + 1)
		}
	}
}

// findHeader returns the place of the first intact header at or after that
// byte, or the end of the file.
func (f *blockFile) findHeader(at int64) int64 {
	for ; at+headerSize <= f.limit; at++ {
		buf, err := f.bytes(at, headerSize)
		if err != nil {
			at = wholePages(at+1) - 1 // the rest of this page is of no use
		} else if buf[atVersion] == blockVersion {
			if _, _, err := parseHeader(f.seed, buf); err == nil {
				return at
			}
		}
	}
	return f.limit
}
