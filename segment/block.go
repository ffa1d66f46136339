package segment

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
)

// Kind says what a block holds.
type Kind uint8

// The kinds of block.
const (
	KindRecords Kind = 1 // record batches
	KindView    Kind = 2 // the start of a view
	KindMembers Kind = 3 // the group's members
	KindTrim    Kind = 4 // a new start offset
	KindCompact Kind = 5 // an order to compact
)

// MaxBlockBytes limits a block's notes and payload together, compressed or not.
const MaxBlockBytes = 256 << 20

const (
	headerSize   = 68
	blockVersion = 1

	codecNone = 0
	codecS2   = 1
	codecZstd = 2

	flagRoll      = 1
	flagRewritten = 2 // the view's place holds a generation
)

// Where the fields of a block's header start.
const (
	atVersion    = 4
	atKind       = 5
	atCodec      = 6
	atFlags      = 7
	atView       = 8
	atCount      = 12
	atOp         = 16
	atOffset     = 24
	atTime       = 32
	atTimestamp  = 40
	atNotes      = 48
	atStored     = 52
	atRaw        = 56
	atNotesCRC   = 60
	atPayloadCRC = 64
)

var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	le         = binary.LittleEndian

	errShortBlock = errors.New("block is cut short")
	errHeaderCRC  = errors.New("block header fails its checksum, or belongs to another log")
	errNotesCRC   = errors.New("block notes fail their checksum")
	errPayloadCRC = errors.New("block payload fails its checksum")
)

func checksum(seed uint32, b []byte) uint32 { return crc32.Update(seed, castagnoli, b) }

// Header describes a block. Times are milliseconds since the Unix epoch.
type Header struct {
	Kind Kind
	Roll bool // the block begins a segment
	View uint32
	// Generation is the low 32 bits of its segment's, in a block that compaction
	// wrote, which then has no View. So a block that an earlier compaction left on
	// the disk never passes for a later one's.
	Generation   uint32
	Op           uint64
	BaseOffset   int64 // the first offset; with no records, the log's next offset
	Count        int32 // how many offsets the block spans
	AppendTime   int64
	MaxTimestamp int64 // -1 if none
}

// EndOffset returns the offset that follows the block's.
func (h Header) EndOffset() int64 { return h.BaseOffset + int64(h.Count) }

// Block is one immutable log entry. Seal and ParseBlock make them.
//
// Log.Replay and ScanFile may also yield a hole: a block whose payload is
// damaged. Its Payload fails, and its Bytes stop short of the payload.
type Block struct {
	Header
	buf []byte
}

// Bytes returns the block as it is stored and sent. It is read-only.
func (b Block) Bytes() []byte { return b.buf }

// Notes returns the owner's uncompressed annotations. They are read-only.
func (b Block) Notes() []byte {
	end := min(b.payloadStart(), len(b.buf))
	return b.buf[headerSize:end:end]
}

// PayloadSize returns the length of the payload once decompressed.
func (b Block) PayloadSize() int { return int(le.Uint32(b.buf[atRaw:])) }

// Codec names the form in which the payload is stored: "none", "s2" or "zstd".
func (b Block) Codec() string { return [...]string{"none", "s2", "zstd"}[b.buf[atCodec]] }

func (b Block) payloadStart() int { return headerSize + int(le.Uint32(b.buf[atNotes:])) }

// size is that of the stored block, also for a hole.
func (b Block) size() int { return b.payloadStart() + int(le.Uint32(b.buf[atStored:])) }

// crc is the header's checksum, which covers the other two.
func (b Block) crc() uint32 { return le.Uint32(b.buf) }

// head is the part of a block that its owner cannot start without, which the
// journal and the manifest therefore keep twice: all but a payload of records.
func (b Block) head() []byte {
	if b.Kind == KindRecords {
		return b.buf[:b.payloadStart()]
	}
	return b.buf
}

// wholeIn reports whether b is a whole block of that log, as it was sealed. It
// takes constant time.
func (b Block) wholeIn(seed uint32) bool {
	h, size, err := parseHeader(seed, b.buf)
	return err == nil && h == b.Header && size == len(b.buf)
}

// ParseBlock takes the first block from buf and verifies all its checksums.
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
		Roll:         buf[atFlags]&flagRoll != 0,
		View:         le.Uint32(buf[atView:]),
		Count:        int32(le.Uint32(buf[atCount:])),
		Op:           le.Uint64(buf[atOp:]),
		BaseOffset:   int64(le.Uint64(buf[atOffset:])),
		AppendTime:   int64(le.Uint64(buf[atTime:])),
		MaxTimestamp: int64(le.Uint64(buf[atTimestamp:])),
	}
	if buf[atFlags]&flagRewritten != 0 {
		h.View, h.Generation = 0, h.View
	}
	notes := int64(le.Uint32(buf[atNotes:]))
	stored := int64(le.Uint32(buf[atStored:]))
	raw := int64(le.Uint32(buf[atRaw:]))
	switch codec := buf[atCodec]; {
	case h.Kind < KindRecords || h.Kind > KindCompact:
		return Header{}, 0, fmt.Errorf("block is of unknown kind %d", h.Kind)
	case buf[atFlags]&^(flagRoll|flagRewritten) != 0:
		return Header{}, 0, fmt.Errorf("block has unknown flags %#x", buf[atFlags])
	case codec > codecZstd:
		return Header{}, 0, fmt.Errorf("block uses unknown codec %d", codec)
	case notes+max(stored, raw) > MaxBlockBytes:
		return Header{}, 0, fmt.Errorf("block of %d bytes passes the limit of %d", notes+max(stored, raw), MaxBlockBytes)
	case h.Count < 0 || codec == codecNone && stored != raw:
		return Header{}, 0, errors.New("block header has impossible sizes")
	}
	return h, headerSize + int(notes+stored), nil
}

// withBody verifies the body of a block whose header has been parsed. With an
// error it returns a hole, which holds the parts before the bad one.
func withBody(h Header, buf []byte) (Block, error) {
	b := Block{h, buf}
	start := b.payloadStart()
	switch {
	case len(buf) < start:
		return Block{h, buf[:headerSize]}, errShortBlock
	case le.Uint32(buf[atNotesCRC:]) != checksum(0, buf[headerSize:start]):
		return Block{h, buf[:headerSize]}, errNotesCRC
	case len(buf) < b.size():
		return Block{h, buf[:start]}, errShortBlock
	case le.Uint32(buf[atPayloadCRC:]) != checksum(0, buf[start:]):
		return Block{h, buf[:start]}, errPayloadCRC
	}
	return b, nil
}

// hasHead reports whether a hole, or a whole block, holds all of its head.
func (b Block) hasHead() bool {
	return len(b.buf) == b.size() || b.Kind == KindRecords && len(b.buf) == b.payloadStart()
}
