package httpapi

import (
	"errors"
	"io"
	"sync"
	"time"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/valyala/fasthttp"

	"github.com/viewlog/viewlog/internal/budget"
	"github.com/viewlog/viewlog/internal/ingest"
)

const (
	// firstBytes is the memory that a body gets before any of it has come. It then doubles
	// as that fills, so a claim of length costs nothing.
	firstBytes = 16 << 10
	// slowRate is the fewest bytes a second at which a body may go on arriving.
	slowRate = 16 << 10
	// keptBytes and keptRecords bound what a body takes back to the pool.
	keptBytes, keptRecords = 256 << 10, 4096
	// maxZstdWindow is the most that a zstd frame can make its decoder allocate.
	maxZstdWindow = 32 << 20
)

// A body is a produce request from its bytes to its reply, and the memory that it holds.
type body struct {
	ingest.Request
	limits *Options
	hold   budget.Hold
	data   []byte
	// paid is how many more bytes of records the hold covers.
	paid int
	json *jsontext.Decoder
	out  []byte
}

var bodies = sync.Pool{New: func() any { return &body{json: new(jsontext.Decoder)} }}

func (s *Server) newBody() *body {
	b := bodies.Get().(*body)
	b.limits, b.hold = &s.opts, s.opts.Memory.Hold()
	return b
}

func (b *body) release() {
	b.hold.Release()
	if cap(b.data) <= keptBytes && cap(b.Records) <= keptRecords {
		clear(b.Records)
		*b = body{Request: ingest.Request{Records: b.Records[:0], Partitions: b.Partitions[:0]}, data: b.data[:0], json: b.json, out: b.out[:0]}
		bodies.Put(b)
	}
}

func (b *body) reserve(bytes int) *refusal {
	if b.hold.Grow(bytes) {
		return nil
	}
	return refuse(fasthttp.StatusTooManyRequests, "the broker's memory for requests (request-memory-bytes) is in use")
}

func tooLarge(limit int) *refusal {
	return refuse(fasthttp.StatusRequestEntityTooLarge, "the body passes http-max-body-bytes, which is %d, as sent or once decompressed", limit)
}

// readBody leaves the whole body in b.data, decompressed.
func (s *Server) readBody(ctx *fasthttp.RequestCtx, b *body, e encoding) *refusal {
	size := ctx.Request.Header.ContentLength()
	if stream := ctx.RequestBodyStream(); stream != nil {
		in := &pacedReader{Reader: stream, conn: ctx.Conn(), began: time.Now(), patience: s.opts.Timeout}
		// fasthttp takes a connection that ends early for the body's end.
		if err := b.fill(in, b.data, size); err != nil || len(b.data) < size {
			ctx.SetConnectionClose()
			return asRefusal(err, unreadable)
		}
	}
	if e == identity {
		return nil
	}
	s.inflating <- struct{}{}
	defer func() { <-s.inflating }()
	if err := b.inflate(e); err != nil {
		return asRefusal(err, func(err error) *refusal {
			return refuse(fasthttp.StatusBadRequest, "the body is not whole %s, as Content-Encoding says: %v", e, err)
		})
	}
	return nil
}

// fill sets b.data to all that a reader has, using buf if that is large enough. size is
// negative unless it is known.
func (b *body) fill(in io.Reader, buf []byte, size int) error {
	limit := b.limits.MaxBodyBytes
	if size >= 0 {
		limit = min(limit, size)
	}
	for room := 0; ; {
		if len(buf) == room {
			// One byte beyond the limit shows whether there is more.
			more := min(max(room, firstBytes), limit+1-room)
			if r := b.reserve(more); r != nil {
				return r
			}
			if room += more; cap(buf) < room {
				buf = append(make([]byte, 0, room), buf...)
			}
		}
		n, err := in.Read(buf[len(buf):room])
		buf = buf[:len(buf)+n]
		switch b.data = buf; {
		case len(buf) > limit:
			return tooLarge(limit)
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		}
	}
}

// pacedReader ends a body that pauses for too long, or that falls behind slowRate.
type pacedReader struct {
	io.Reader
	conn     interface{ SetReadDeadline(time.Time) error }
	began    time.Time
	patience time.Duration
	read     int
}

func (r *pacedReader) Read(p []byte) (int, error) {
	// The head's deadline covers the first bytes.
	if r.read >= headBytes {
		earned := min(time.Duration(r.read)*time.Second/slowRate, time.Since(r.began))
		if err := r.conn.SetReadDeadline(r.began.Add(earned + r.patience)); err != nil {
			return 0, err
		}
	}
	n, err := r.Reader.Read(p)
	r.read += n
	return n, err
}
