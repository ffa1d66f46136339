package protocol

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"sync"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/snappy"
	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"
)

// Codec is a way to compress the records of a batch.
type Codec int8

// Kafka's codecs, under the numbers that batches carry.
const (
	Uncompressed Codec = iota
	Gzip
	Snappy
	LZ4
	Zstd
)

var codecNames = [...]string{"uncompressed", "gzip", "snappy", "lz4", "zstd"}

// String returns the codec's name in Kafka's compression.type setting.
func (c Codec) String() string {
	if c < 0 || int(c) >= len(codecNames) {
		return fmt.Sprintf("codec %d", int8(c))
	}
	return codecNames[c]
}

// The zstd decoder owns a channel. A channel made inside a testing/synctest bubble
// is unusable outside it, so the decoder is made at start-up and shared, not pooled.
var zstdDecoder = newZstdDecoder()

func newZstdDecoder() *zstd.Decoder {
	d, err := zstd.NewReader(nil, zstd.WithDecoderConcurrency(0), zstd.WithDecodeAllCapLimit(true))
	if err != nil {
		panic(err)
	}
	return d
}

const (
	minInflateBuffer = 64 << 10
	maxPooledBuffer  = 8 << 20
)

var errTooLarge = errors.New("too large")

// An inflater holds what decompression needs from one batch to the next.
type inflater struct {
	buf  []byte
	src  bytes.Reader
	gzip gzip.Reader
	lz4  *lz4.Reader
}

var inflaters = sync.Pool{New: func() any { return new(inflater) }}

func (in *inflater) release() {
	in.src.Reset(nil)
	if cap(in.buf) > maxPooledBuffer {
		in.buf = nil
	}
	inflaters.Put(in)
}

// inflate decompresses src to at most limit bytes, which are valid until release.
func (in *inflater) inflate(codec Codec, src []byte, limit int) ([]byte, error) {
	in.buf = in.buf[:0]
	var err error
	switch codec {
	case Gzip:
		in.src.Reset(src)
		if err = in.gzip.Reset(&in.src); err == nil {
			err = in.readAll(&in.gzip, limit)
		}
	case Snappy:
		err = in.inflateSnappy(src, limit)
	case LZ4:
		err = in.inflateLZ4(src, limit)
	case Zstd:
		err = in.inflateZstd(src, limit)
	default:
		return nil, Errorf(UnsupportedCompressionType, "batch is compressed with unknown %v", codec)
	}
	switch {
	case errors.Is(err, errTooLarge) || len(in.buf) > limit:
		return nil, Errorf(MessageTooLarge, "batch expands to more than max-decompressed-bytes, which is %d", limit)
	case err != nil:
		return nil, Errorf(InvalidRecord, "batch is not valid %v: %v", codec, err)
	}
	return in.buf, nil
}

// grow makes room for n more bytes, and for more than that while within limit.
func (in *inflater) grow(n, limit int) {
	if need := len(in.buf) + n; need > cap(in.buf) {
		size := max(need, min(max(2*cap(in.buf), minInflateBuffer), limit))
		in.buf = append(make([]byte, 0, size), in.buf...)
	}
}

func (in *inflater) readAll(r io.Reader, limit int) error {
	for len(in.buf) <= limit {
		in.grow(1, limit)
		n, err := r.Read(in.buf[len(in.buf):cap(in.buf)])
		in.buf = in.buf[:len(in.buf)+n]
		if err == io.EOF {
			return nil
		}
		if err != nil {
			return err
		}
	}
	return errTooLarge
}

// Java producers frame snappy as the xerial library does: this magic, two
// version numbers, and then blocks that each begin with their length.
const (
	xerialMagic      = "\x82SNAPPY\x00"
	xerialHeaderSize = 16
)

func (in *inflater) inflateSnappy(src []byte, limit int) error {
	if len(src) < xerialHeaderSize || string(src[:len(xerialMagic)]) != xerialMagic {
		return in.inflateSnappyBlock(src, limit)
	}
	for src = src[xerialHeaderSize:]; len(src) > 0; {
		if len(src) < 4 || int64(binary.BigEndian.Uint32(src)) > int64(len(src)-4) {
			return io.ErrUnexpectedEOF
		}
		end := 4 + int(binary.BigEndian.Uint32(src))
		if err := in.inflateSnappyBlock(src[4:end], limit); err != nil {
			return err
		}
		src = src[end:]
	}
	return nil
}

func (in *inflater) inflateSnappyBlock(src []byte, limit int) error {
	n, err := snappy.DecodedLen(src)
	switch {
	case err != nil:
		return err
	case n > limit-len(in.buf):
		return errTooLarge
	case n/22 > len(src): // at best, three bytes stand for 64
		return snappy.ErrCorrupt
	}
	in.grow(n, limit)
	// The lenient decoder also takes S2's extensions, which consumers cannot read.
	if _, err := snappy.DecodeStrict(in.buf[len(in.buf):len(in.buf)+n], src); err != nil {
		return err
	}
	in.buf = in.buf[:len(in.buf)+n]
	return nil
}

const (
	lz4Magic             = "\x04\x22\x4d\x18"
	lz4IndependentBlocks = 0x20
)

func (in *inflater) inflateLZ4(src []byte, limit int) error {
	// Java consumers read neither the legacy format nor linked blocks.
	if len(src) <= len(lz4Magic) || string(src[:len(lz4Magic)]) != lz4Magic || src[len(lz4Magic)]&lz4IndependentBlocks == 0 {
		return errors.New("not a frame of independent blocks")
	}
	in.src.Reset(src)
	if in.lz4 == nil {
		in.lz4 = lz4.NewReader(nil)
	}
	in.lz4.Reset(&in.src)
	return in.readAll(in.lz4, limit)
}

// zstdBlockRoom holds the largest zstd block, and the decoder's overshoot.
const zstdBlockRoom = 128<<10 + 64

func (in *inflater) inflateZstd(src []byte, limit int) error {
	// Streaming producers do not state the size, so the buffer grows until it
	// fits. A block that finds no room is reported as damage; with room for one
	// more, that can happen only after size is passed.
	limit = min(limit, math.MaxInt32-zstdBlockRoom)
	size := min(max(cap(in.buf)-zstdBlockRoom, 4*len(src), minInflateBuffer), limit)
	for {
		in.grow(size+zstdBlockRoom, limit)
		out, err := zstdDecoder.DecodeAll(src, in.buf[:0:size+zstdBlockRoom])
		switch {
		case err == nil:
			in.buf = out
			return nil
		case len(out) <= size && !errors.Is(err, zstd.ErrDecoderSizeExceeded):
			return err
		case size == limit:
			return errTooLarge
		}
		size = int(min(4*int64(size), int64(limit)))
	}
}
