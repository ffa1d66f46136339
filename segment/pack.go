package segment

import (
	"bytes"
	"cmp"
	"fmt"
	"sync"

	"github.com/klauspost/compress/s2"
	"github.com/klauspost/compress/zstd"
)

// Below this size compression cannot pay for its own call.
const minCompressBytes = 64

var (
	compressBuffers = sync.Pool{New: func() any { return new([]byte) }}

	// Replicas compare what they repack, so these settings are part of the format.
	zstdEncoders = sync.Pool{New: func() any {
		return configured(zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedDefault), zstd.WithEncoderConcurrency(1),
			zstd.WithWindowSize(1<<20), zstd.WithEncoderCRC(false)))
	}}
	zstdDecoder = configured(zstd.NewReader(nil, zstd.WithDecoderConcurrency(0),
		zstd.WithDecoderMaxMemory(MaxBlockBytes), zstd.WithDecodeAllCapLimit(true)))
)

func configured[T any](coder T, err error) T {
	if err != nil {
		panic("segment: zstd refuses its options: " + err.Error())
	}
	return coder
}

// Packed is a block's body, waiting for its header.
type Packed struct{ buf []byte }

// PackOptions says what Pack does besides copying and checksumming a payload.
type PackOptions struct {
	// Notes are stored beside the payload, and never compressed.
	Notes []byte
	// Compress stores the payload as S2 if that saves at least an eighth.
	Compress bool
	// Edit, if set, gets the copy of the payload before its checksum is taken. It may
	// change the bytes then, and keep them for reading.
	Edit func(payload []byte)
}

// Pack joins the parts of a payload into a block's body, with one copy. It does all
// the per-byte work and may run on any goroutine. It panics above MaxBlockBytes.
func Pack(opts PackOptions, parts ...[]byte) Packed {
	notes := opts.Notes
	buf := gather(notes, parts...)
	payload := buf[headerSize+len(notes):]
	checkSize(len(notes) + len(payload))
	if opts.Edit != nil {
		opts.Edit(payload)
	}
	if opts.Compress && len(payload) >= minCompressBytes {
		scratch := compressBuffers.Get().(*[]byte)
		defer compressBuffers.Put(scratch)
		if need := s2.MaxEncodedLen(len(payload)); len(*scratch) < need {
			*scratch = make([]byte, need)
		}
		if small := s2.Encode(*scratch, payload); 8*int64(len(small)) <= 7*int64(len(payload)) {
			return pack(gather(notes, small), len(notes), codecS2, len(payload))
		}
	}
	return pack(buf, len(notes), codecNone, len(payload))
}

// Repack is Pack for a block that compaction rewrites. It has no notes, and its
// payload is stored as zstd if that is smaller. Equal payloads give equal bytes.
func Repack(payload []byte) Packed {
	checkSize(len(payload))
	if len(payload) >= minCompressBytes {
		// EncodeAll is avoided: it makes a channel on first use, which would tie
		// a pooled encoder to one testing/synctest bubble.
		var small bytes.Buffer
		encoder := zstdEncoders.Get().(*zstd.Encoder)
		defer zstdEncoders.Put(encoder)
		encoder.ResetContentSize(&small, int64(len(payload)))
		if _, err := encoder.Write(payload); err == nil && encoder.Close() == nil && small.Len() < len(payload) {
			return pack(gather(nil, small.Bytes()), 0, codecZstd, len(payload))
		}
	}
	return pack(gather(nil, payload), 0, codecNone, len(payload))
}

func checkSize(n int) {
	if n > MaxBlockBytes {
		panic(fmt.Sprintf("segment: a block of %d bytes passes MaxBlockBytes", n))
	}
}

// gather returns room for a header, followed by notes and parts.
func gather(notes []byte, parts ...[]byte) []byte {
	var header [headerSize]byte
	buf := bytes.Join(append([][]byte{header[:], notes}, parts...), nil) // Join does not zero what it overwrites
	return buf[:len(buf):len(buf)]
}

func pack(buf []byte, notes int, codec byte, raw int) Packed {
	start := headerSize + notes
	buf[atCodec] = codec
	le.PutUint32(buf[atNotes:], uint32(notes))
	le.PutUint32(buf[atStored:], uint32(len(buf)-start))
	le.PutUint32(buf[atRaw:], uint32(raw))
	le.PutUint32(buf[atNotesCRC:], checksum(0, buf[headerSize:start]))
	le.PutUint32(buf[atPayloadCRC:], checksum(0, buf[start:]))
	return Packed{buf}
}

// Size returns the size of the block that Seal will make.
func (p Packed) Size() int { return len(p.buf) }

// Seal fills in the header, in constant time. A Packed is sealed once.
func (p Packed) Seal(id LogID, h Header) Block {
	buf := p.buf
	if buf[atVersion] != 0 {
		panic("segment: block sealed twice")
	}
	buf[atVersion] = blockVersion
	buf[atKind] = byte(h.Kind)
	buf[atFlags] = byte(flag(h.Roll, flagRoll) | flag(h.Generation > 0, flagRewritten))
	le.PutUint32(buf[atView:], cmp.Or(h.Generation, h.View))
	le.PutUint32(buf[atCount:], uint32(h.Count))
	le.PutUint64(buf[atOp:], h.Op)
	le.PutUint64(buf[atOffset:], uint64(h.BaseOffset))
	le.PutUint64(buf[atTime:], uint64(h.AppendTime))
	le.PutUint64(buf[atTimestamp:], uint64(h.MaxTimestamp))
	le.PutUint32(buf, checksum(id.seed(), buf[atVersion:headerSize]))
	return Block{h, buf}
}

// Payload returns the bytes given to Pack or Repack. If the block is compressed they
// are in memory from m, which may be nil. Otherwise they are the block's, and read-only.
func (b Block) Payload(m Allocator) (payload []byte, err error) {
	if len(b.buf) < b.size() {
		return nil, fmt.Errorf("op %d: %w", b.Op, errPayloadCRC)
	}
	stored := b.buf[b.payloadStart():]
	switch b.buf[atCodec] {
	case codecNone:
		return stored, nil
	case codecS2:
		var n int
		if n, err = s2.DecodedLen(stored); err == nil && n == b.PayloadSize() {
			payload, err = s2.Decode(m.get(n), stored)
		}
	default:
		payload, err = zstdDecoder.DecodeAll(stored, m.get(b.PayloadSize())[:0])
	}
	if err != nil {
		return nil, fmt.Errorf("op %d: decompress payload: %w", b.Op, err)
	}
	if len(payload) != b.PayloadSize() {
		return nil, fmt.Errorf("op %d: the compressed payload does not hold the %d bytes that its header states", b.Op, b.PayloadSize())
	}
	return payload, nil
}
