package peer

import (
	"encoding/binary"
	"sync"
)

// Below minLoan bytes, a copy costs less than another piece in a write.
const minLoan = 8 << 10

var outputs = sync.Pool{New: func() any { return new(output) }}

// output gathers frames for one write. Large blocks are not copied into it, but go to
// the socket from where they are.
type output struct {
	buf   []byte
	loans []loan
	list  [][]byte
}

// loan is data that belongs before a position in buf.
type loan struct {
	at   int
	data []byte
}

func (o *output) borrow(at int, data []byte) bool {
	if len(data) >= minLoan {
		o.loans = append(o.loans, loan{at, data})
	}
	return len(data) >= minLoan
}

// addFrame returns the payload's size, and adds nothing if that is too large.
func (o *output) addFrame(appendPayload func(buf []byte, lend func(int, []byte) bool) []byte) (size int, ok bool) {
	start, loans := len(o.buf), len(o.loans)
	o.buf = appendPayload(append(o.buf, make([]byte, frameHeaderBytes)...), o.borrow)
	header, payload := o.buf[start:], o.pieces(start+frameHeaderBytes, loans)
	for _, piece := range payload {
		size += len(piece)
	}
	if size > maxFrameBytes {
		o.cut(start, loans)
		return size, false
	}
	binary.LittleEndian.PutUint32(header, uint32(size))
	binary.LittleEndian.PutUint32(header[4:], checksum(header, payload...))
	return size, true
}

// pieces returns the output from a byte and a loan on. It is valid until the next call.
func (o *output) pieces(from, firstLoan int) [][]byte {
	clear(o.list)
	o.list = o.list[:0]
	for _, l := range o.loans[firstLoan:] {
		if l.at > from {
			o.list = append(o.list, o.buf[from:l.at])
		}
		o.list, from = append(o.list, l.data), l.at
	}
	if from < len(o.buf) {
		o.list = append(o.list, o.buf[from:])
	}
	return o.list
}

func (o *output) cut(bytes, loans int) {
	clear(o.loans[loans:])
	clear(o.list)
	o.buf, o.loans = o.buf[:bytes], o.loans[:loans]
}

func (o *output) release() {
	if o.cut(0, 0); cap(o.buf) <= 2*writeBytes {
		outputs.Put(o)
	}
}
