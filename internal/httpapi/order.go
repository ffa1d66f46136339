package httpapi

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"hash"
	"strconv"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/viewlog/viewlog/internal/ingest"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/partition"
)

const (
	headerIdempotencyKey = "Idempotency-Key"
	maxKeyBytes          = 255
)

// An order is what the head of a produce request asks for.
type order struct {
	topic     *metadata.Topic
	partition int32
	format    format
	encoding  encoding
	// key is from the query, for the records of a format that has no keys of its own.
	key []byte
	// The caller and onceKey make the key under which the request may be repeated.
	caller
	onceKey []byte
	brief   bool // one entry per partition in the reply
}

// readOrder does every check that needs no body.
func (s *Server) readOrder(ctx *fasthttp.RequestCtx) (o order, r *refusal) {
	name, number, hasPartition := strings.Cut(strings.TrimSuffix(string(ctx.Path()[len(topicsPath):]), "/"), "/partitions/")
	if name == "" || strings.Contains(name, "/") {
		return o, noRoute()
	}
	if !ctx.IsPost() {
		ctx.Response.Header.Set(fasthttp.HeaderAllow, "POST")
		return o, refuse(fasthttp.StatusMethodNotAllowed, "this route takes POST only")
	}
	if r = checkOrigin(ctx); r != nil {
		return o, r
	}
	if o.caller, r = s.admitWriter(ctx, name); r != nil {
		return o, r
	}
	if o.partition = ingest.AnyPartition; hasPartition {
		n, err := strconv.ParseUint(number, 10, 30)
		if err != nil {
			return o, refuse(fasthttp.StatusNotFound, "%.40q is not a partition's number", number).withCode(codeNoPartition)
		}
		o.partition = int32(n)
	}
	if r = o.readHeaders(&ctx.Request.Header); r == nil {
		r = o.readQuery(ctx.QueryArgs())
	}
	switch size := ctx.Request.Header.ContentLength(); {
	case r != nil:
		return o, r
	case size > s.opts.MaxBodyBytes:
		return o, tooLarge(s.opts.MaxBodyBytes)
	}
	var err error
	if o.topic, err = s.broker.Topic(name, o.partition+1); err != nil {
		return o, refusalFor(err)
	}
	return o, nil
}

func (o *order) readHeaders(h *fasthttp.RequestHeader) (r *refusal) {
	if o.format, r = formatOf(string(h.ContentType())); r != nil {
		return r
	}
	if o.encoding, r = encodingOf(string(bytes.Join(h.PeekAll(fasthttp.HeaderContentEncoding), []byte{','}))); r != nil {
		return r
	}
	// Fluent Bit takes a reply of over 4 KiB for a failure, and sends its records again.
	o.brief = bytes.HasPrefix(h.UserAgent(), []byte("Fluent-Bit"))

	keys := h.PeekAll(headerIdempotencyKey)
	if len(keys) == 0 {
		return nil
	}
	// The header's draft standard puts the key in quotes, and most clients do not.
	if o.onceKey = keys[0]; len(o.onceKey) >= 2 && o.onceKey[0] == '"' && o.onceKey[len(o.onceKey)-1] == '"' {
		o.onceKey = o.onceKey[1 : len(o.onceKey)-1]
	}
	if len(keys) > 1 || len(o.onceKey) == 0 || len(o.onceKey) > maxKeyBytes {
		return refuse(fasthttp.StatusBadRequest, "there must be one %s, of 1 to %d bytes", headerIdempotencyKey, maxKeyBytes)
	}
	o.onceKey = bytes.Clone(o.onceKey) // a chunked body's trailer may move the headers
	return nil
}

// readQuery ignores other parameters, which senders of webhooks add by themselves.
func (o *order) readQuery(args *fasthttp.Args) *refusal {
	if args.Has("key") {
		if o.format.enveloped() {
			return refuse(fasthttp.StatusBadRequest, "?key= does not go with this content type: give each record its \"key\"")
		}
		o.key = append([]byte{}, args.Peek("key")...)
	}
	switch reply := string(args.Peek("reply")); reply {
	case "":
	case "partitions", "records":
		o.brief = reply == "partitions"
	default:
		return refuse(fasthttp.StatusBadRequest, "?reply= is %.40q: use partitions or records", reply)
	}
	return nil
}

// once hashes the key, and all that decides which records a request stores. Partitions keep
// both hashes, so what goes into them never changes.
func (o *order) once(body []byte) *ingest.Once {
	if o.onceKey == nil {
		return nil
	}
	h := sha256.New()
	key := hashOf(h, []byte(o.principal), o.onceKey)
	shape := binary.LittleEndian.AppendUint32([]byte{byte(o.format), 0}, uint32(o.partition))
	if o.key != nil {
		shape[1] = 1
	}
	return &ingest.Once{Key: partition.IdempotencyKey(key), Digest: hashOf(h, shape, o.key, body)}
}

func hashOf(h hash.Hash, fields ...[]byte) [16]byte {
	h.Reset()
	for _, field := range fields {
		h.Write(binary.LittleEndian.AppendUint64(nil, uint64(len(field))))
		h.Write(field)
	}
	return [16]byte(h.Sum(nil))
}
