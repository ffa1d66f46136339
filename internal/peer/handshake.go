package peer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/viewlog/viewlog/internal/wire"
)

// Each side of a new connection sends the magic and one frame, the dialler
// first. A later version may add fields at the end of either frame.
const (
	magic             = "VLPR"
	oldestVersion     = 1
	newestVersion     = 1
	maxHandshakeBytes = 4 << 10
	dialTimeout       = 2 * time.Second
	handshakeTimeout  = 3 * time.Second
)

// kind says what a connection is for.
type kind byte

const (
	kindUrgent kind = iota
	kindBulk
	kindIdentify // asks only for the other side's id
	kindClient   // carries Kafka's protocol, in both directions
)

type hello struct {
	from, to int32
	kind     kind
	addr     string // where the dialler can be dialled
}

// RefusedError means that an address answered, but is not the broker that was
// wanted there. Unlike a broker that is down, that calls for an operator.
type RefusedError struct{ Reason string }

func (e *RefusedError) Error() string { return e.Reason }

func refusal(format string, args ...any) error { return &RefusedError{fmt.Sprintf(format, args...)} }

func isRefusal(err error) bool {
	var refused *RefusedError
	return errors.As(err, &refused)
}

// Identify returns the id of the broker whose peer port is addr. A nil dial means TCP.
func Identify(ctx context.Context, dial DialFunc, addr string) (int32, error) {
	if dial == nil {
		dial = dialTCP
	}
	conn, id, err := call(ctx, dial, addr, hello{from: -1, to: -1, kind: kindIdentify})
	if err != nil {
		return 0, err
	}
	_ = conn.Close()
	return id, nil
}

// call dials addr and shakes hands. It returns the id of the broker there.
func call(ctx context.Context, dial DialFunc, addr string, h hello) (net.Conn, int32, error) {
	dialCtx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	conn, err := dial(dialCtx, "tcp", addr)
	if err != nil {
		return nil, 0, err
	}
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	id, err := greet(conn, h)
	if err != nil {
		_ = conn.Close()
		return nil, 0, fmt.Errorf("handshake with %s: %w", addr, err)
	}
	return conn, id, nil
}

func greet(conn net.Conn, h hello) (int32, error) {
	if err := conn.SetDeadline(time.Now().Add(handshakeTimeout)); err != nil {
		return 0, err
	}
	var w wire.Writer
	w.Uint(oldestVersion)
	w.Uint(newestVersion)
	w.Int32(h.from)
	w.Int32(h.to)
	w.Byte(byte(h.kind))
	w.Text(h.addr)
	if err := writeGreeting(conn, w.Buf); err != nil {
		return 0, err
	}
	r, err := readGreeting(conn)
	if err != nil {
		return 0, err
	}
	version, id, reason := r.Uint(), r.Int32(), r.Text()
	switch {
	case r.Err() != nil || id < 0:
		return 0, refusal("the reply is malformed")
	case h.kind != kindIdentify && id != h.to:
		return 0, refusal("that is broker %d, not broker %d: check --peers", id, h.to)
	case reason != "":
		return 0, refusal("broker %d says %q", id, reason)
	case version < oldestVersion || version > newestVersion:
		return 0, refusal("broker %d chose link version %d, which was not offered", id, version)
	}
	return id, conn.SetDeadline(time.Time{})
}

// answer is the accepting side of the handshake, for broker self.
func answer(conn net.Conn, self int32) (hello, error) {
	if err := conn.SetDeadline(time.Now().Add(handshakeTimeout)); err != nil {
		return hello{}, err
	}
	r, err := readGreeting(conn)
	if err != nil {
		return hello{}, err
	}
	oldest, newest := r.Uint(), r.Uint()
	h := hello{from: r.Int32(), to: r.Int32(), kind: kind(r.Byte()), addr: r.Text()}
	version := min(newest, newestVersion)

	var reason string
	switch {
	case version < max(oldest, oldestVersion):
		reason = fmt.Sprintf("link versions %d to %d were offered, but broker %d speaks %d to %d", oldest, newest, self, oldestVersion, newestVersion)
	case r.Err() != nil || h.kind > kindClient || h.kind != kindIdentify && h.from < 0:
		reason = "the greeting is malformed"
	case h.kind == kindIdentify:
	case h.to != self:
		reason = fmt.Sprintf("broker %d dialled broker %d, but this is broker %d: check its --peers", h.from, h.to, self)
	case h.from == self:
		reason = fmt.Sprintf("two brokers have id %d: check --id", self)
	}
	var w wire.Writer
	w.Uint(version)
	w.Int32(self)
	w.Text(reason)
	err = writeGreeting(conn, w.Buf)
	if reason != "" {
		return hello{}, &RefusedError{reason}
	}
	if err != nil {
		return hello{}, err
	}
	return h, conn.SetDeadline(time.Time{})
}

func writeGreeting(conn net.Conn, payload []byte) error {
	_, err := conn.Write(appendFrame([]byte(magic), payload))
	return err
}

func readGreeting(conn net.Conn) (*wire.Reader, error) {
	var got [len(magic)]byte
	if _, err := io.ReadFull(conn, got[:]); err != nil {
		return nil, err
	}
	if string(got[:]) != magic {
		return nil, refusal("the other side does not speak viewlog's peer protocol: check the port")
	}
	payload, err := readFrame(conn, maxHandshakeBytes)
	if errors.Is(err, errBadFrame) {
		return nil, refusal("the handshake has a %v", err)
	}
	return wire.NewReader(payload), err
}
