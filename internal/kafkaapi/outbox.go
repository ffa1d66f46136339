package kafkaapi

import (
	"bufio"
	"bytes"
	"crypto/rand"
	"crypto/tls"
	"encoding/binary"
	"io"
	"net"
	"slices"
	"sync"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/budget"
	"github.com/viewlog/viewlog/protocol"
)

const (
	outboxSize = 16 << 10
	// Below minSplice bytes, a copy costs less than another element in a write.
	minSplice = 2 << 10
)

// An outbox gathers replies for one write. Fetched records are not copied into
// it, but spliced between its bytes as they are written.
type outbox struct {
	buf     *[]byte
	splices []splice
	leases  []budget.Lease
	loan    loan // holds records read from disk: no reset may come between a read and its reply
}

type splice struct {
	at   int // the position in buf before which data goes
	data []byte
}

// placeholder stands for a partition's records while kmsg encodes a Fetch
// reply. It is random and never sent, so no topic name can imitate it.
var placeholder = []byte(rand.Text())

// A fetchReply is a response in which the nth placeholder stands for records[n].
type fetchReply struct {
	*kmsg.FetchResponse
	records [][][]byte
}

func (o *outbox) add(correlationID int32, reply kmsg.Response) {
	if o.buf == nil {
		o.buf = getBuffer(outboxSize)
		*o.buf = (*o.buf)[:0]
	}
	if raw, ok := reply.(rawReply); ok {
		*o.buf = append(binary.BigEndian.AppendUint32(*o.buf, uint32(len(raw.SASLAuthBytes))), raw.SASLAuthBytes...)
		return
	}
	if f, ok := reply.(fetchReply); ok && len(f.records) > 0 {
		o.addFetch(correlationID, f)
		return
	}
	*o.buf = protocol.AppendResponse(*o.buf, correlationID, reply)
}

func (o *outbox) addFetch(correlationID int32, f fetchReply) {
	scratch := getBuffer(outboxSize)
	defer putBuffer(scratch)
	skeleton := protocol.AppendResponse((*scratch)[:0], correlationID, f)
	appendLength := func(b []byte, n int) []byte { return binary.BigEndian.AppendUint32(b, uint32(n)) }
	if f.IsFlexible() {
		appendLength = func(b []byte, n int) []byte { return binary.AppendUvarint(b, uint64(n)+1) }
	}
	lengthSize := len(appendLength(nil, len(placeholder)))

	buf, start, sizeBefore := *o.buf, len(*o.buf), o.size()
	for _, chunks := range f.records {
		at := bytes.Index(skeleton, placeholder)
		buf = appendLength(append(buf, skeleton[:at-lengthSize]...), totalSize(chunks))
		skeleton = skeleton[at+len(placeholder):]
		for _, chunk := range chunks {
			if len(chunk) < minSplice {
				buf = append(buf, chunk...)
			} else {
				o.splices = append(o.splices, splice{at: len(buf), data: chunk})
			}
		}
	}
	*o.buf = append(buf, skeleton...)
	binary.BigEndian.PutUint32((*o.buf)[start:], uint32(o.size()-sizeBefore-4))
}

func totalSize(chunks [][]byte) (n int) {
	for _, chunk := range chunks {
		n += len(chunk)
	}
	return n
}

// hold keeps a lease until the outbox is sent or dropped.
func (o *outbox) hold(l budget.Lease) { o.leases = append(o.leases, l) }

func (o *outbox) empty() bool      { return o.buf == nil }
func (o *outbox) encodedSize() int { return len(*o.buf) }

// full reports whether to write without waiting for more replies.
func (o *outbox) full() bool {
	return len(o.leases) > 0 || !o.empty() && o.encodedSize() > outboxSize/2
}

func (o *outbox) size() int {
	n := o.encodedSize()
	for _, s := range o.splices {
		n += len(s.data)
	}
	return n
}

func (o *outbox) writeTo(w io.Writer) error {
	buf := *o.buf
	if len(o.splices) == 0 {
		_, err := w.Write(buf)
		return err
	}
	parts, from := make(net.Buffers, 0, 2*len(o.splices)+1), 0
	for _, s := range o.splices {
		parts, from = append(parts, buf[from:s.at], s.data), s.at
	}
	parts = slices.DeleteFunc(append(parts, buf[from:]), func(b []byte) bool { return len(b) == 0 })
	if _, secure := w.(*tls.Conn); secure {
		return writeRecords(w, parts)
	}
	_, err := parts.WriteTo(w)
	return err
}

// recordWriters have the size of a TLS record.
var recordWriters = sync.Pool{New: func() any { return bufio.NewWriterSize(nil, 16<<10) }}

// writeRecords keeps TLS, which has no writev, from spending a record and a system call
// on each small part.
func writeRecords(w io.Writer, parts net.Buffers) error {
	records := recordWriters.Get().(*bufio.Writer)
	defer recordWriters.Put(records)
	defer records.Reset(nil)
	records.Reset(w)
	if _, err := parts.WriteTo(records); err != nil {
		return err
	}
	return records.Flush()
}

// reset drops the contents, so that an idle connection holds no buffer.
func (o *outbox) reset() {
	if o.buf != nil {
		putBuffer(o.buf)
	}
	for i := range o.leases {
		o.leases[i].Release()
	}
	o.loan.giveBack()
	leases := o.leases[:0]
	if cap(leases) > 8 {
		leases = nil
	}
	*o = outbox{leases: leases}
}
