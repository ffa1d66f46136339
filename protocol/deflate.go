package protocol

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"sync"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/snappy"
	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"
)

// A compressor writes one stream after another, each after a Reset.
type compressor interface {
	io.WriteCloser
	Reset(io.Writer)
}

// Idle compressors, by the library's own level. None owns a goroutine or a
// channel, so they may pass from one testing/synctest bubble to the next.
var (
	gzipWriters [gzip.BestCompression + 1]sync.Pool
	lz4Writers  [len(lz4Levels)]sync.Pool
	zstdWriters [zstd.SpeedBestCompression + 1]sync.Pool
)

var lz4Levels = [...]lz4.CompressionLevel{
	lz4.Fast, lz4.Level1, lz4.Level2, lz4.Level3, lz4.Level4, lz4.Level5, lz4.Level6, lz4.Level7, lz4.Level8, lz4.Level9,
}

// Kafka's default levels.
const (
	defaultGzipLevel = 6
	defaultLZ4Level  = 9
	defaultZstdLevel = 3
)

// deflate appends src, compressed at one of Kafka's levels or at 0 for the default, to dst.
func deflate(dst []byte, codec Codec, level int, src []byte) []byte {
	switch codec {
	case Uncompressed:
		return append(dst, src...)
	case Gzip:
		return deflateGzip(dst, level, src)
	case Snappy:
		dst = slices.Grow(dst, snappy.MaxEncodedLen(len(src)))
		return append(dst, snappy.Encode(dst[len(dst):cap(dst)], src)...)
	case LZ4:
		return deflateLZ4(dst, level, src)
	case Zstd:
		return deflateZstd(dst, level, src)
	}
	panic("protocol: cannot compress with " + codec.String())
}

func deflateGzip(dst []byte, level int, src []byte) []byte {
	if level <= 0 {
		level = defaultGzipLevel
	}
	level = min(level, gzip.BestCompression)
	return deflateStream(dst, src, &gzipWriters[level], func() (compressor, error) { return gzip.NewWriterLevel(nil, level) })
}

func deflateLZ4(dst []byte, level int, src []byte) []byte {
	// As in Kafka, the default level means the fast compressor, and every other
	// from 1 to 17 a depth of the thorough one.
	step := 0
	if level > 0 && level != defaultLZ4Level {
		step = (min(level, 17) + 1) / 2
	}
	return deflateStream(dst, src, &lz4Writers[step], func() (compressor, error) {
		w := lz4.NewWriter(nil)
		return w, w.Apply(lz4.BlockSizeOption(lz4.Block64Kb), lz4.ChecksumOption(false), lz4.CompressionLevelOption(lz4Levels[step]))
	})
}

func deflateZstd(dst []byte, level int, src []byte) []byte {
	if level == 0 {
		level = defaultZstdLevel
	}
	speed := zstd.EncoderLevelFromZstd(level)
	return deflateStream(dst, src, &zstdWriters[speed], func() (compressor, error) {
		return zstd.NewWriter(nil, zstd.WithEncoderLevel(speed), zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(1<<20))
	})
}

func deflateStream(dst, src []byte, idle *sync.Pool, create func() (compressor, error)) []byte {
	w, ok := idle.Get().(compressor)
	if !ok {
		var err error
		if w, err = create(); err != nil {
			panic(err) // the options are in range
		}
	}
	out := bytes.NewBuffer(dst)
	w.Reset(out)
	_, err := w.Write(src)
	if err = errors.Join(err, w.Close()); err != nil {
		panic(err) // writing to memory does not fail
	}
	dst, *out = out.Bytes(), bytes.Buffer{}
	idle.Put(w)
	return dst
}
