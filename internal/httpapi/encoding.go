package httpapi

import (
	"bytes"
	"errors"
	"strings"
	"sync"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/valyala/fasthttp"
)

// encoding is a body's Content-Encoding.
type encoding string

const (
	identity     encoding = ""
	gzipEncoding encoding = "gzip"
	zstdEncoding encoding = "zstd"
)

func encodingOf(header string) (encoding, *refusal) {
	switch e := encoding(strings.ToLower(header)); e {
	case identity, "identity":
		return identity, nil
	case gzipEncoding, "x-gzip":
		return gzipEncoding, nil
	case zstdEncoding:
		return e, nil
	}
	return "", refuse(fasthttp.StatusUnsupportedMediaType, "Content-Encoding is %.40q: use gzip, zstd or none", header)
}

var (
	gzipReaders = sync.Pool{New: func() any { return new(gzip.Reader) }}
	errEmpty    = errors.New("it is empty")
)

func (b *body) inflate(e encoding) error {
	// It is no bytes.Buffer, which zstd would decompress all at once.
	in := bytes.NewReader(b.data)
	if in.Len() == 0 {
		return errEmpty
	}
	if e == gzipEncoding {
		r := gzipReaders.Get().(*gzip.Reader)
		defer gzipReaders.Put(r)
		defer in.Reset(nil)
		if err := r.Reset(in); err != nil {
			return err
		}
		return b.fill(r, nil, -1)
	}
	r, err := zstd.NewReader(in, zstd.WithDecoderConcurrency(1), zstd.WithDecoderLowmem(true), zstd.WithDecoderMaxWindow(maxZstdWindow))
	if err != nil {
		return err
	}
	defer r.Close()
	if err = b.fill(r, nil, -1); errors.Is(err, zstd.ErrWindowSizeExceeded) || errors.Is(err, zstd.ErrDecoderSizeExceeded) {
		return refuse(fasthttp.StatusRequestEntityTooLarge, "the body's zstd window passes %d bytes, and http-max-body-bytes is %d", maxZstdWindow, b.limits.MaxBodyBytes)
	}
	return err
}
