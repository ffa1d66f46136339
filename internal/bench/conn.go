package bench

import (
	"bufio"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kbin"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/kafkadial"
)

const maxResponseBytes = 256 << 20

// A passingError is one that a change of leader or a restart would explain.
type passingError struct{ error }

func (e passingError) Unwrap() error { return e.error }

// A refusal has the broker's own words for an error code.
type refusal struct {
	code    *kerr.Error
	message string
}

func (e refusal) Error() string { return e.message + " (" + e.code.Message + ")" }
func (e refusal) Unwrap() error { return e.code }

// replyError turns a reply's status into an error, which is passing if a retry can help.
func replyError(code int16, message *string) error {
	known := kerr.TypedErrorForCode(code)
	if known == nil {
		return nil
	}
	var err error = known
	if message != nil && *message != "" {
		err = refusal{known, *message}
	}
	if known.Retriable || known == kerr.ConcurrentTransactions {
		return passingError{err}
	}
	return err
}

// A conn is a connection to a broker. One goroutine may write while another reads.
type conn struct {
	socket  net.Conn
	in      *bufio.Reader
	timeout time.Duration
	release func() bool
	offers  *kmsg.ApiVersionsResponse

	sent, received int32 // correlation ids
	out, frame     []byte
}

// dial returns a connection that ends with ctx.
func dial(ctx context.Context, addr string, cfg *Config) (*conn, error) {
	dialing, cancel := context.WithTimeout(ctx, cfg.Timeout/5)
	defer cancel()
	socket, err := cfg.Dialer.Dial(dialing, addr)
	if kafkadial.IsRefusal(err) {
		return nil, fmt.Errorf("%s: %w", addr, err)
	} else if err != nil {
		return nil, passingError{err}
	}
	c := &conn{socket: socket, in: bufio.NewReader(socket), timeout: cfg.Timeout}
	c.release = context.AfterFunc(ctx, func() { _ = socket.Close() })
	req := &kmsg.ApiVersionsRequest{Version: 3, ClientSoftwareName: "logctl-bench", ClientSoftwareVersion: "1"}
	if c.offers, err = exchange[*kmsg.ApiVersionsResponse](c, req); err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

func (c *conn) close() {
	c.release()
	_ = c.socket.Close() // every write has been answered, or will be repeated
}

// version returns the highest in a range that the broker serves.
func (c *conn) version(key kmsg.Key, least, most int16) (int16, error) {
	for _, offer := range c.offers.ApiKeys {
		if v := min(most, offer.MaxVersion); offer.ApiKey == key.Int16() && v >= max(least, offer.MinVersion) {
			return v, nil
		}
	}
	return 0, fmt.Errorf("the broker at %s does not serve %s in a version from %d to %d", c.socket.RemoteAddr(), key.Name(), least, most)
}

// call makes a request in the highest version of a range. The response is valid until the next.
func call[R kmsg.Response](c *conn, req kmsg.Request, least, most int16) (resp R, err error) {
	version, err := c.version(kmsg.Key(req.Key()), least, most)
	if err != nil {
		return resp, err
	}
	req.SetVersion(version)
	return exchange[R](c, req)
}

func exchange[R kmsg.Response](c *conn, req kmsg.Request) (R, error) {
	resp := req.ResponseKind().(R)
	c.out = req.AppendTo(c.appendHeader(c.out[:0], req.Key(), req.GetVersion(), req.IsFlexible()))
	if err := c.write(net.Buffers{c.out}); err != nil {
		return resp, err
	}
	return resp, c.read(resp)
}

// appendHeader begins a frame, whose size write fills in.
func (c *conn) appendHeader(dst []byte, key, version int16, flexible bool) []byte {
	c.sent++
	dst = kbin.AppendInt16(kbin.AppendInt16(kbin.AppendInt32(dst, 0), key), version)
	dst = kbin.AppendString(kbin.AppendInt32(dst, c.sent), "logctl-bench")
	if flexible {
		dst = append(dst, 0)
	}
	return dst
}

func (c *conn) write(frame net.Buffers) error {
	size := 0
	for _, part := range frame {
		size += len(part)
	}
	binary.BigEndian.PutUint32(frame[0], uint32(size-4))
	err := c.socket.SetWriteDeadline(time.Now().Add(c.timeout))
	if err == nil {
		_, err = frame.WriteTo(c.socket)
	}
	return c.failure(err)
}

// read decodes the next response. Record batches in it point into a buffer that the next read reuses.
func (c *conn) read(resp kmsg.Response) error {
	if err := c.socket.SetReadDeadline(time.Now().Add(c.timeout)); err != nil {
		return c.failure(err)
	}
	var head [8]byte
	if _, err := io.ReadFull(c.in, head[:]); err != nil {
		return c.failure(err)
	}
	size, id := int(int32(binary.BigEndian.Uint32(head[:])))-4, int32(binary.BigEndian.Uint32(head[4:]))
	if c.received++; size < 0 || size > maxResponseBytes || id != c.received {
		return fmt.Errorf("%s does not answer as a Kafka broker does", c.socket.RemoteAddr())
	}
	c.frame = slices.Grow(c.frame[:0], size)[:size]
	if _, err := io.ReadFull(c.in, c.frame); err != nil {
		return c.failure(err)
	}
	body := kbin.Reader{Src: c.frame}
	if resp.IsFlexible() && resp.Key() != kmsg.ApiVersions.Int16() {
		kmsg.SkipTags(&body)
	}
	if err := resp.ReadFrom(body.Src); err != nil {
		return fmt.Errorf("the %s response of %s is malformed: %w", kmsg.NameForKey(resp.Key()), c.socket.RemoteAddr(), err)
	}
	return nil
}

func (c *conn) failure(err error) error {
	if err == nil {
		return nil
	}
	return passingError{fmt.Errorf("the connection to %s failed: %w", c.socket.RemoteAddr(), err)}
}
