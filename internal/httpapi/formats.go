package httpapi

import (
	"bytes"
	"fmt"
	"strings"
	"unicode/utf8"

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

// name names a record that has been read, counting from 1.
func (b *body) name(index int, f format) string {
	if f != formatLines {
		return fmt.Sprintf("record %d", index+1)
	}
	// A line's record is a slice of the data, to the end of its capacity.
	at := cap(b.data) - cap(b.Records[index].Value)
	return fmt.Sprintf("record %d (line %d)", index+1, 1+bytes.Count(b.data[:at], []byte{'\n'}))
}
