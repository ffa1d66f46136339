// Package wire writes and reads the fields of viewlog's own binary records:
// messages between brokers, and the small states that they keep on disk.
//
// Integers are varints unless they are random, and byte strings and lists
// follow their length. A Reader never panics and never allocates more than a
// small multiple of its input, so it is safe on bytes from a peer or a disk.
package wire

import (
	"encoding/binary"
	"errors"
	"math"
)

// ErrMalformed reports bytes that no Writer produced.
var ErrMalformed = errors.New("malformed or truncated record")

// Writer appends fields to Buf.
type Writer struct{ Buf []byte }

// Uint writes an unsigned varint.
func (w *Writer) Uint(v uint64) { w.Buf = binary.AppendUvarint(w.Buf, v) }

// Int writes a signed varint.
func (w *Writer) Int(v int64) { w.Buf = binary.AppendVarint(w.Buf, v) }

// Int32 writes a signed varint.
func (w *Writer) Int32(v int32) { w.Int(int64(v)) }

// Fixed writes eight bytes, little-endian: the shorter form for random values.
func (w *Writer) Fixed(v uint64) { w.Buf = binary.LittleEndian.AppendUint64(w.Buf, v) }

// Byte writes one byte.
func (w *Writer) Byte(v byte) { w.Buf = append(w.Buf, v) }

// Bool writes one byte, 0 or 1.
func (w *Writer) Bool(v bool) {
	if v {
		w.Byte(1)
	} else {
		w.Byte(0)
	}
}

// ID writes sixteen bytes.
func (w *Writer) ID(v [16]byte) { w.Buf = append(w.Buf, v[:]...) }

// Len writes the length of a list.
func (w *Writer) Len(n int) { w.Uint(uint64(n)) }

// Bytes writes a length and the bytes.
func (w *Writer) Bytes(v []byte) {
	w.Len(len(v))
	w.Buf = append(w.Buf, v...)
}

// Text writes a length and the string.
func (w *Writer) Text(v string) {
	w.Len(len(v))
	w.Buf = append(w.Buf, v...)
}

// WriteList writes a length and then each item.
func WriteList[T any](w *Writer, items []T, write func(*Writer, T)) {
	w.Len(len(items))
	for _, item := range items {
		write(w, item)
	}
}

// Reader takes fields from the front of a buffer. After the first failure it
// returns zero values, so a caller reads every field and then checks Close.
type Reader struct {
	buf []byte
	err error
}

// NewReader reads buf, which Bytes aliases.
func NewReader(buf []byte) *Reader { return &Reader{buf: buf} }

// Fail records err unless an earlier failure stands.
func (r *Reader) Fail(err error) {
	if r.err == nil {
		r.err = err
	}
	r.buf = nil
}

// Err returns the first failure.
func (r *Reader) Err() error { return r.err }

// Close returns the first failure, or ErrMalformed if bytes are left over.
func (r *Reader) Close() error {
	if len(r.buf) > 0 {
		r.Fail(ErrMalformed)
	}
	return r.err
}

func (r *Reader) take(n int) []byte {
	if n > len(r.buf) {
		r.Fail(ErrMalformed)
		return make([]byte, n)
	}
	head := r.buf[:n:n]
	r.buf = r.buf[n:]
	return head
}

// Uint reads an unsigned varint.
func (r *Reader) Uint() uint64 {
	v, n := binary.Uvarint(r.buf)
	if n <= 0 {
		r.Fail(ErrMalformed)
		return 0
	}
	r.buf = r.buf[n:]
	return v
}

// Uint32 reads an unsigned varint that must fit 32 bits.
func (r *Reader) Uint32() uint32 {
	v := r.Uint()
	if v > math.MaxUint32 {
		r.Fail(ErrMalformed)
		return 0
	}
	return uint32(v)
}

// Int reads a signed varint.
func (r *Reader) Int() int64 {
	v := r.Uint()
	return int64(v>>1) ^ -int64(v&1)
}

// Int32 reads a signed varint that must fit 32 bits.
func (r *Reader) Int32() int32 {
	v := r.Int()
	if v != int64(int32(v)) {
		r.Fail(ErrMalformed)
		return 0
	}
	return int32(v)
}

// Fixed reads eight bytes, little-endian.
func (r *Reader) Fixed() uint64 { return binary.LittleEndian.Uint64(r.take(8)) }

// Byte reads one byte.
func (r *Reader) Byte() byte { return r.take(1)[0] }

// Bool reads one byte, which must be 0 or 1.
func (r *Reader) Bool() bool {
	b := r.Byte()
	if b > 1 {
		r.Fail(ErrMalformed)
	}
	return b == 1
}

// ID reads sixteen bytes.
func (r *Reader) ID() [16]byte { return [16]byte(r.take(16)) }

// Len reads the length of a list whose items take at least one byte each.
func (r *Reader) Len() int {
	n := r.Uint()
	if n > uint64(len(r.buf)) {
		r.Fail(ErrMalformed)
		return 0
	}
	return int(n)
}

// Bytes reads a byte string without copying it.
func (r *Reader) Bytes() []byte { return r.take(r.Len()) }

// Text reads a string.
func (r *Reader) Text() string { return string(r.Bytes()) }

// ReadList reads what WriteList wrote. An empty list is nil.
func ReadList[T any](r *Reader, read func(*Reader) T) []T {
	var items []T
	for n := r.Len(); n > 0 && r.err == nil; n-- {
		items = append(items, read(r))
	}
	return items
}

// Rest takes all the bytes that remain.
func (r *Reader) Rest() []byte { return r.take(len(r.buf)) }
