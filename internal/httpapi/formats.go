package httpapi

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/valyala/fasthttp"

	"github.com/viewlog/viewlog/internal/plaintext"
	"github.com/viewlog/viewlog/protocol"
)

// format is how a body holds its records. The numbers go into the digests that partitions keep.
type format byte

const (
	formatRaw format = iota
	formatJSON
	formatLines
	formatProxyJSON
	formatProxyBinary
)

const (
	// recordCost is a record's memory beside its bytes: its entries in the request, the
	// batch and the reply. headerCost is the same for a header.
	recordCost, headerCost = 224, 96
	// costStep is how much is taken from the budget at a time.
	costStep = 32 << 10
)

// Values are stored as they came, so whatever the grammar allows will do. parse checks UTF-8
// itself, which leaves in the half surrogates that JavaScript writes.
var lenient = []jsontext.Options{jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true)}

var byteOrderMark = []byte("\xef\xbb\xbf")

func (f format) enveloped() bool { return f >= formatProxyJSON }

func formatOf(contentType string) (format, *refusal) {
	mediaType, _, _ := strings.Cut(contentType, ";")
	switch mediaType = strings.ToLower(strings.TrimSpace(mediaType)); mediaType {
	case "application/vnd.kafka.json.v2+json", "application/vnd.kafka.json.v1+json":
		return formatProxyJSON, nil
	case "application/vnd.kafka.binary.v2+json", "application/vnd.kafka.binary.v1+json":
		return formatProxyBinary, nil
	case "application/x-ndjson":
		return formatLines, nil
	case "application/json":
		return formatJSON, nil
	}
	if strings.HasPrefix(mediaType, "application/vnd.kafka.") || mediaType == "application/vnd.kafka+json" {
		return 0, refuse(fasthttp.StatusUnsupportedMediaType,
			"Content-Type is %.80q: of Kafka REST Proxy's, use application/vnd.kafka.json.v2+json or application/vnd.kafka.binary.v2+json", mediaType)
	}
	return formatRaw, nil
}

// parse turns b.data into records, which point into it.
func (b *body) parse(o *order) (r *refusal) {
	if o.format == formatRaw {
		if b.data == nil {
			b.data = []byte{} // an empty body is no tombstone
		}
		return b.add(protocol.Record{Key: o.key, Value: b.data}, o.partition)
	}
	if r = b.decodeText(); r != nil {
		return r
	}
	switch o.format {
	case formatLines:
		r = b.parseLines(o)
	case formatJSON:
		r = b.parseJSON(o)
	default:
		r = b.parseEnvelope(o)
	}
	if r == nil && len(b.Records) == 0 {
		return refuse(fasthttp.StatusUnprocessableEntity, "the body has no records")
	}
	return r
}

// decodeText leaves b.data as UTF-8 with LF or CRLF, however it was saved.
func (b *body) decodeText() *refusal {
	start, first := b.data[:min(len(b.data), 2)], b.data
	if end := bytes.IndexByte(first, '\n'); end >= 0 {
		first = first[:end]
	}
	if bytes.IndexByte(start, 0) >= 0 || bytes.IndexByte(start, 0xfe) >= 0 || bytes.IndexByte(bytes.TrimRight(first, "\r"), '\r') >= 0 {
		if err := b.fill(plaintext.NewReader(bytes.NewReader(b.data)), nil, -1); err != nil {
			return asRefusal(err, func(err error) *refusal {
				return refuse(fasthttp.StatusBadRequest, "%s: %v", b.place(len(b.data)), err)
			})
		}
	}
	if b.data = bytes.TrimPrefix(b.data, byteOrderMark); utf8.Valid(b.data) {
		return nil
	}
	at := 0
	for c, size := utf8.DecodeRune(b.data); c != utf8.RuneError || size > 1; c, size = utf8.DecodeRune(b.data[at:]) {
		at += size
	}
	if bytes.HasPrefix(b.data, []byte("\x1f\x8b")) || bytes.HasPrefix(b.data, []byte("\x28\xb5\x2f\xfd")) {
		return refuse(fasthttp.StatusBadRequest, "the body is compressed: say so with Content-Encoding")
	}
	return refuse(fasthttp.StatusBadRequest, "%s: byte %#x is not UTF-8, which JSON must be", b.place(at), b.data[at])
}

// spend accounts for memory that grows with the records.
func (b *body) spend(bytes int) *refusal {
	if b.paid -= bytes; b.paid >= 0 {
		return nil
	}
	more := costStep + len(b.Records)*recordCost/4 - b.paid
	b.paid += more
	return b.reserve(more)
}

func (b *body) add(record protocol.Record, partition int32) *refusal {
	if len(b.Records) == b.limits.MaxRecords {
		return refuse(fasthttp.StatusRequestEntityTooLarge, "the body has more records than http-max-records, which is %d", b.limits.MaxRecords)
	}
	b.Records, b.Partitions = append(b.Records, record), append(b.Partitions, partition)
	// The bytes count a second time, for their batch.
	return b.spend(recordCost + len(record.Key) + len(record.Value))
}

// place names a byte of the body as an editor would.
func (b *body) place(at int) string {
	before := b.data[:min(at, len(b.data))]
	line := before[bytes.LastIndexByte(before, '\n')+1:]
	return fmt.Sprintf("line %d, column %d", 1+bytes.Count(before, []byte{'\n'}), 1+utf8.RuneCount(line))
}

// name names a record that has been read, counting from 1.
func (b *body) name(index int, f format) string {
	if f != formatLines {
		return fmt.Sprintf("record %d", index+1)
	}
	// A line's record is a slice of the data, to the end of its capacity.
	at := cap(b.data) - cap(b.Records[index].Value)
	return fmt.Sprintf("record %d (line %d)", index+1, 1+bytes.Count(b.data[:at], []byte{'\n'}))
}

// malformed describes an error of the decoder, whose input began at an offset of the data.
func (b *body) malformed(err error, from int, inRecord bool) *refusal {
	at := from + int(b.json.InputOffset())
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		at, err = from+int(syntax.ByteOffset), syntax.Err
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = errors.New("it ends too early")
	}
	if inRecord {
		return refuse(fasthttp.StatusBadRequest, "record %d is not JSON, at %s: %v", len(b.Records)+1, b.place(at), err)
	}
	return refuse(fasthttp.StatusBadRequest, "the body is not JSON, at %s: %v", b.place(at), err)
}

// decode points the decoder at text, which it reads in place.
func (b *body) decode(text []byte) { b.json.Reset(bytes.NewBuffer(text), lenient...) }

// value reads the next value of a decoder that was given all of b.data.
func (b *body) value() ([]byte, error) {
	v, err := b.json.ReadValue()
	end := int(b.json.InputOffset())
	if err != nil {
		return nil, err
	}
	return b.data[end-len(v) : end], nil
}

// end refuses whatever follows the body's one value.
func (b *body) end() *refusal {
	at := int(b.json.InputOffset())
	if rest := bytes.TrimLeft(b.data[at:], " \t\r\n"); len(rest) > 0 {
		return refuse(fasthttp.StatusBadRequest, "more follows the body's JSON value, at %s: for a value per line use application/x-ndjson", b.place(len(b.data)-len(rest)))
	}
	return nil
}

// parseLines takes a value from each line that is not blank, without the space around it.
func (b *body) parseLines(o *order) *refusal {
	b.decode(b.data)
	for at := skipSpace(b.data, 0); at < len(b.data); {
		lineEnd := len(b.data)
		if n := bytes.IndexByte(b.data[at:], '\n'); n >= 0 {
			lineEnd = at + n
		}
		line := bytes.TrimRight(b.data[at:lineEnd], " \t\r")
		if v, err := b.json.ReadValue(); err != nil || len(v) != len(line) {
			// Files that were joined may each begin with a mark.
			if bare, marked := bytes.CutPrefix(line, byteOrderMark); marked {
				at = skipSpace(b.data, at+len(line)-len(bare))
				b.decode(b.data[at:])
				continue
			}
			return b.badLine(line, at)
		}
		if r := b.add(protocol.Record{Key: o.key, Value: line}, o.partition); r != nil {
			return r
		}
		at = skipSpace(b.data, lineEnd)
	}
	return nil
}

func skipSpace(data []byte, at int) int {
	for at < len(data) && (data[at] == '\n' || data[at] == '\r' || data[at] == ' ' || data[at] == '\t') {
		at++
	}
	return at
}

// badLine reads a line again by itself, so that the next one is not blamed for its fault.
func (b *body) badLine(line []byte, at int) *refusal {
	b.decode(line)
	v, err := b.json.ReadValue()
	if err == nil {
		at, err = skipSpace(b.data, at+len(v))-len(v), errors.New("more follows the line's value")
	}
	return b.malformed(err, at, true)
}

// parseJSON takes a record from each element of an array, or else from the whole value.
func (b *body) parseJSON(o *order) *refusal {
	if b.decode(b.data); skipSpace(b.data, 0) == len(b.data) {
		return nil
	}
	record := func() *refusal {
		v, err := b.value()
		if err != nil {
			return b.malformed(err, 0, true)
		}
		return b.add(protocol.Record{Key: o.key, Value: v}, o.partition)
	}
	var r *refusal
	if b.json.PeekKind() == '[' {
		r = b.each(record)
	} else {
		r = record()
	}
	if r != nil {
		return r
	}
	return b.end()
}

// each reads the array or object that comes next, and has item read each element or member.
func (b *body) each(item func() *refusal) *refusal {
	_, err := b.json.ReadToken()
	for err == nil && b.json.PeekKind() != ']' && b.json.PeekKind() != '}' {
		if r := item(); r != nil {
			return r
		}
	}
	if err == nil {
		_, err = b.json.ReadToken()
	}
	if err != nil {
		return b.malformed(err, 0, false)
	}
	return nil
}
