package survey

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net"

	"github.com/twmb/franz-go/pkg/kbin"
	"github.com/twmb/franz-go/pkg/kmsg"
)

const maxReplyBytes = 256 << 20

var formatter = kmsg.NewRequestFormatter(kmsg.FormatterClientID("viewlog-survey"))

// Talk runs fn on a connection that ends with ctx. A full Kafka client would add
// megabytes to the broker, and retry where a survey should move on.
func (s *Surveyor) Talk(ctx context.Context, broker int32, fn func(net.Conn) error) error {
	conn, err := s.Dial(ctx, broker)
	if err != nil {
		return err
	}
	hangUp := func() { _ = conn.Close() } // nothing that was written matters
	defer hangUp()
	defer context.AfterFunc(ctx, hangUp)()
	return fn(conn)
}

// Ask makes a request of a flexible version, which every release of the broker serves.
func Ask[R kmsg.Response](conn net.Conn, req kmsg.Request) (R, error) {
	resp := req.ResponseKind().(R)
	if _, err := conn.Write(formatter.AppendRequest(nil, req, 0)); err != nil {
		return resp, err
	}
	var size uint32
	if err := binary.Read(conn, binary.BigEndian, &size); err != nil {
		return resp, err
	}
	if size > maxReplyBytes {
		return resp, fmt.Errorf("a reply of %d bytes is not from a Kafka listener", size)
	}
	frame := kbin.Reader{Src: make([]byte, size)}
	if _, err := io.ReadFull(conn, frame.Src); err != nil {
		return resp, err
	}
	frame.Int32() // the correlation id
	kmsg.SkipTags(&frame)
	return resp, resp.ReadFrom(frame.Src)
}
