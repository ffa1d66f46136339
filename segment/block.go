package segment

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"sync"

	"github.com/klauspost/compress/s2"
)

// LogID names one partition's log.
type LogID struct {
	Topic     [16]byte
	Partition int32
}

// String returns the topic id in hex and the partition, as in folder names.
func (id LogID) String() string { return fmt.Sprintf("%x-%d", id.Topic, id.Partition) }

// Compare orders ids by topic, then by partition.
func (id LogID) Compare(other LogID) int {
	if c := bytes.Compare(id.Topic[:], other.Topic[:]); c != 0 {
		return c
	}
	return cmp.Compare(id.Partition, other.Partition)
}

// seed starts the checksums that tie bytes to this log.
func (id LogID) seed() uint32 {
	// A table walk, because a buffer given to hash/crc32 moves to the heap.
	crc := ^uint32(0)
	for _, b := range id.Topic {
		crc = castagnoli[byte(crc)^b] ^ crc>>8
	}
	for shift := 0; shift < 32; shift += 8 {
		crc = castagnoli[byte(crc)^byte(id.Partition>>shift)] ^ crc>>8
	}
	return ^crc
}

// Kind says what a block holds.
type Kind uint8

// The kinds of block. Numbers 4 and 5 are reserved for Trim and Compact.
const (
	KindRecords Kind = 1 // record batches
	KindView    Kind = 2 // the start of a view
	KindMembers Kind = 3 // the group's members
)

// MaxBlockBytes limits a block's notes and payload together, compressed or not.
const MaxBlockBytes = 256 << 20

const (
	headerSize   = 64
	blockVersion = 1

	codecNone = 0
	codecS2   = 1

	// Below this size compression cannot pay for its own call.
	minCompressBytes = 64
)

// Where the fields of a block's header start.
const (
	atVersion   = 4
	atKind      = 5
	atCodec     = 6
	atView      = 8
	atCount     = 12
	atOp        = 16
	atOffset    = 24
	atTime      = 32
	atTimestamp = 40
	atNotes     = 48
	atStored    = 52
	atRaw       = 56
	atBodyCRC   = 60
)

var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	le         = binary.LittleEndian

	errShortBlock = errors.New("block is cut short")
	errHeaderCRC  = errors.New("block header fails its checksum, or belongs to another log")
	errBodyCRC    = errors.New("block body fails its checksum")

	compressBuffers = sync.Pool{New: func() any { return new([]byte) }}
)

func checksum(seed uint32, b []byte) uint32 { return crc32.Update(seed, castagnoli, b) }

// Header describes a block. Times are milliseconds since the Unix epoch.
type Header struct {
	Kind         Kind
	View         uint32
	Op           uint64
	BaseOffset   int64 // the first offset; with no records, the log's next offset
	Count        int32 // how many offsets the block spans
	AppendTime   int64
	MaxTimestamp int64 // -1 if none
}

func (h Header) endOffset() int64 { return h.BaseOffset + int64(h.Count) }

// Block is one immutable log entry. Seal and ParseBlock make them.
type Block struct {
	Header
	buf []byte
}

// Bytes returns the block as it is stored and sent. It is read-only.
func (b Block) Bytes() []byte { return b.buf }

// Notes returns the owner's uncompressed annotations. They are read-only.
func (b Block) Notes() []byte {
	end := b.payloadStart()
	return b.buf[headerSize:end:end]
}

func (b Block) payloadStart() int { return headerSize + int(le.Uint32(b.buf[atNotes:])) }

// PayloadSize returns the length of the payload once decompressed.
func (b Block) PayloadSize() int { return int(le.Uint32(b.buf[atRaw:])) }

// Compressed reports whether Payload has to decompress.
func (b Block) Compressed() bool { return b.buf[atCodec] != codecNone }

// Payload returns the bytes given to Pack. They are read-only unless the block
// is compressed.
func (b Block) Payload() ([]byte, error) {
	stored := b.buf[b.payloadStart():]
	if !b.Compressed() {
		return stored, nil
	}
	if n, err := s2.DecodedLen(stored); err != nil || n != b.PayloadSize() {
		return nil, fmt.Errorf("op %d: the compressed payload does not hold the %d bytes that its header states", b.Op, b.PayloadSize())
	}
	payload, err := s2.Decode(nil, stored)
	if err != nil {
		return nil, fmt.Errorf("op %d: decompress payload: %w", b.Op, err)
	}
	return payload, nil
}

// Packed is a block's body, waiting for its header.
type Packed struct{ buf []byte }

// Pack copies notes and payload into a block's body and checksums it. With
// compress, the payload is stored as S2 if that saves at least an eighth. Pack
// does all the per-byte work and may run on any goroutine. It panics above
// MaxBlockBytes.
func Pack(notes, payload []byte, compress bool) Packed {
	if len(notes)+len(payload) > MaxBlockBytes {
		panic(fmt.Sprintf("segment: a block of %d bytes passes MaxBlockBytes", len(notes)+len(payload)))
	}
	stored, codec := payload, byte(codecNone)
	if compress && len(payload) >= minCompressBytes {
		scratch := compressBuffers.Get().(*[]byte)
		defer compressBuffers.Put(scratch)
		if need := s2.MaxEncodedLen(len(payload)); len(*scratch) < need {
			*scratch = make([]byte, need)
		}
		if small := s2.Encode(*scratch, payload); 8*int64(len(small)) <= 7*int64(len(payload)) {
			stored, codec = small, codecS2
		}
	}
	var header [headerSize]byte
	buf := bytes.Join([][]byte{header[:], notes, stored}, nil) // Join does not zero what it overwrites
	buf[atCodec] = codec
	le.PutUint32(buf[atNotes:], uint32(len(notes)))
	le.PutUint32(buf[atStored:], uint32(len(stored)))
	le.PutUint32(buf[atRaw:], uint32(len(payload)))
	le.PutUint32(buf[atBodyCRC:], checksum(0, buf[headerSize:]))
	return Packed{buf[:len(buf):len(buf)]}
}

// Seal fills in the header, in constant time. A Packed is sealed once.
func (p Packed) Seal(id LogID, h Header) Block {
	buf := p.buf
	if buf[atVersion] != 0 {
		panic("segment: block sealed twice")
	}
	buf[atVersion] = blockVersion
	buf[atKind] = byte(h.Kind)
	le.PutUint32(buf[atView:], h.View)
	le.PutUint32(buf[atCount:], uint32(h.Count))
	le.PutUint64(buf[atOp:], h.Op)
	le.PutUint64(buf[atOffset:], uint64(h.BaseOffset))
	le.PutUint64(buf[atTime:], uint64(h.AppendTime))
	le.PutUint64(buf[atTimestamp:], uint64(h.MaxTimestamp))
	le.PutUint32(buf, checksum(id.seed(), buf[atVersion:headerSize]))
	return Block{h, buf}
}

// ParseBlock takes the first block from buf and verifies both its checksums.
// The block aliases buf.
func ParseBlock(id LogID, buf []byte) (b Block, rest []byte, err error) {
	h, size, err := parseHeader(id.seed(), buf)
	if err != nil {
		return Block{}, nil, err
	}
	if size > len(buf) {
		return Block{}, nil, errShortBlock
	}
	if b, err = withBody(h, buf[:size:size]); err != nil {
		return Block{}, nil, err
	}
	return b, buf[size:], nil
}

// parseHeader verifies the header at the front of buf, and returns it with the
// size of the whole block.
func parseHeader(seed uint32, buf []byte) (Header, int, error) {
	if len(buf) < headerSize {
		return Header{}, 0, errShortBlock
	}
	if le.Uint32(buf) != checksum(seed, buf[atVersion:headerSize]) {
		return Header{}, 0, errHeaderCRC
	}
	if v := buf[atVersion]; v != blockVersion {
		return Header{}, 0, &VersionError{Format: "block", Version: uint32(v)}
	}
	h := Header{
		Kind:         Kind(buf[atKind]),
		View:         le.Uint32(buf[atView:]),
		Count:        int32(le.Uint32(buf[atCount:])),
		Op:           le.Uint64(buf[atOp:]),
		BaseOffset:   int64(le.Uint64(buf[atOffset:])),
		AppendTime:   int64(le.Uint64(buf[atTime:])),
		MaxTimestamp: int64(le.Uint64(buf[atTimestamp:])),
	}
	notes := int64(le.Uint32(buf[atNotes:]))
	stored := int64(le.Uint32(buf[atStored:]))
	raw := int64(le.Uint32(buf[atRaw:]))
	switch codec := buf[atCodec]; {
	case h.Kind < KindRecords || h.Kind > KindMembers:
		return Header{}, 0, fmt.Errorf("block is of unknown kind %d", h.Kind)
	case codec > codecS2:
		return Header{}, 0, fmt.Errorf("block uses unknown codec %d", codec)
	case notes+max(stored, raw) > MaxBlockBytes:
		return Header{}, 0, fmt.Errorf("block of %d bytes passes the limit of %d", notes+max(stored, raw), MaxBlockBytes)
	case h.Count < 0 || codec == codecNone && stored != raw:
		return Header{}, 0, errors.New("block header has impossible sizes")
	}
	return h, headerSize + int(notes+stored), nil
}

// withBody verifies the body of a block whose header has been parsed.
func withBody(h Header, buf []byte) (Block, error) {
	if le.Uint32(buf[atBodyCRC:]) != checksum(0, buf[headerSize:]) {
		return Block{}, errBodyCRC
	}
	return Block{h, buf}, nil
}
