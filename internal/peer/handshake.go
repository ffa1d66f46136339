package peer

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"

	"github.com/viewlog/viewlog/internal/wire"
)

// A handshake has four greetings. A later version may add fields at the end of any.
//
//	dialler:  oldest and newest version, nonce
//	listener: version, refusal, nonce
//	dialler:  hello, with a proof for each of its secrets
//	listener: id, refusal, with a proof for the secret in common
//
// The dialler proves itself first, so one who merely reaches the port gets nothing to
// guess a secret from, and not the broker's id.
const (
	oldestVersion = 1
	newestVersion = 1
	dialTimeout   = 2 * time.Second
	// lingerTimeout lets a refusal be read before unread bytes reset the connection.
	lingerTimeout = 250 * time.Millisecond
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

// Identify returns the id of the broker whose peer port is addr. A nil dial means TCP.
func Identify(ctx context.Context, dial DialFunc, trust Trust, addr string) (int32, error) {
	if dial == nil {
		dial = dialTCP
	}
	conn, id, err := call(ctx, dial, trust, addr, hello{from: -1, to: -1, kind: kindIdentify})
	if err != nil {
		return 0, err
	}
	_ = conn.Close()
	return id, nil
}

// call dials addr and shakes hands. It returns the id of the broker there.
func call(ctx context.Context, dial DialFunc, trust Trust, addr string, h hello) (net.Conn, int32, error) {
	dialCtx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	socket, err := dial(dialCtx, "tcp", addr)
	if err != nil {
		return nil, 0, err
	}
	defer context.AfterFunc(ctx, func() { _ = socket.Close() })()
	conn, id, err := greet(socket, trust, h)
	if err != nil {
		_ = socket.Close()
		return nil, 0, fmt.Errorf("handshake with %s: %w", addr, err)
	}
	return conn, id, nil
}

// greet is the dialling side of the handshake.
func greet(socket net.Conn, trust Trust, h hello) (net.Conn, int32, error) {
	c, err := converse(socket, tls.Client, trust)
	if plain, ok := errors.AsType[tls.RecordHeaderError](err); ok && string(plain.RecordHeader[:len(magic)]) == magic {
		return nil, 0, refusal("that peer port has no TLS: give all brokers the same --tls-cert and --plaintext")
	} else if ok {
		return nil, 0, errStranger
	} else if err != nil {
		return nil, 0, err
	}
	if err := trust.Verify(c.chain); err != nil {
		return nil, 0, refusal("the certificate there is not a peer's: %v", err)
	}
	if err := c.offer(trust); err != nil {
		return nil, 0, err
	}
	id, err := c.introduce(trust, h)
	if err != nil {
		return nil, 0, err
	}
	return c.finish(), id, nil
}

func (c *conversation) offer(trust Trust) error {
	var w wire.Writer
	w.Uint(oldestVersion)
	w.Uint(newestVersion)
	w.Bytes(newNonce(trust))
	if err := c.say(w.Buf, roleDialler); err != nil {
		return err
	}
	r, _, err := c.hear()
	if err != nil {
		return err
	}
	version, reason, nonce := r.Uint(), r.Text(), r.Bytes()
	switch {
	case reason != "":
		return refusal("the other side says %q", reason)
	case r.Err() != nil || len(trust.Secrets) > 0 && len(nonce) != nonceBytes:
		return refusal("the reply is malformed")
	case version < oldestVersion || version > newestVersion:
		return refusal("the other side chose link version %d, which was not offered", version)
	}
	return nil
}

func (c *conversation) introduce(trust Trust, h hello) (int32, error) {
	var w wire.Writer
	w.Int32(h.from)
	w.Int32(h.to)
	w.Byte(byte(h.kind))
	w.Text(h.addr)
	if err := c.say(w.Buf, roleDialler, trust.Secrets...); err != nil {
		return 0, err
	}
	r, proofs, err := c.hear()
	if err != nil {
		return 0, err
	}
	id, reason := r.Int32(), r.Text()
	switch {
	case len(trust.Secrets) > 0 && c.transcript.proven(trust.Secrets, roleListener, proofs) == nil:
		return 0, errNoCommonSecret
	case r.Err() != nil || id < 0:
		return 0, refusal("the reply is malformed")
	case h.kind != kindIdentify && id != h.to:
		return 0, refusal("that is broker %d, not broker %d: check --peers", id, h.to)
	case reason != "":
		return 0, refusal("broker %d says %q", id, reason)
	}
	return id, nil
}

var errNoCommonSecret = refusal("the two sides have no secret in common, or something between them ends TLS: check --peer-secret-file")

// answer is the accepting side of the handshake, for broker self.
func answer(socket net.Conn, trust Trust, self int32) (net.Conn, hello, error) {
	c, err := converse(socket, tls.Server, trust)
	if plain, ok := errors.AsType[tls.RecordHeaderError](err); ok && string(plain.RecordHeader[:len(magic)]) == magic {
		return nil, hello{}, turnAway(socket, refusal("this peer port needs TLS: give all brokers the same --tls-cert and --plaintext"))
	} else if ok {
		return nil, hello{}, errStranger
	} else if err != nil {
		return nil, hello{}, err
	}
	if err := c.accept(trust); errors.Is(err, errSpeaksTLS) {
		return nil, hello{}, turnAway(socket, err)
	} else if err != nil {
		return nil, hello{}, err
	}
	h, err := c.admit(trust, self)
	if err != nil {
		return nil, hello{}, err
	}
	return c.finish(), h, nil
}

func (c *conversation) accept(trust Trust) error {
	r, _, err := c.hear()
	if err != nil {
		return err
	}
	oldest, newest, nonce := r.Uint(), r.Uint(), r.Bytes()
	version := min(newest, newestVersion)
	var reason string
	switch foreign := trust.Verify(c.chain); {
	case foreign != nil:
		reason = fmt.Sprintf("the dialler's certificate is not a peer's: %v", foreign)
	case version < max(oldest, oldestVersion):
		reason = fmt.Sprintf("link versions %d to %d were offered, but this broker speaks %d to %d", oldest, newest, oldestVersion, newestVersion)
	case r.Err() != nil || len(nonce) != 0 && len(nonce) != nonceBytes:
		reason = "the greeting is malformed"
	case len(nonce) == 0 && len(trust.Secrets) > 0:
		reason = "the dialler has no --peer-secret-file, and this broker has"
	case len(nonce) > 0 && len(trust.Secrets) == 0:
		reason = "the dialler has a --peer-secret-file, and this broker has none"
	}
	return refusedOr(reason, c.sayChoice(version, reason, newNonce(trust)))
}

func (c *conversation) sayChoice(version uint64, reason string, nonce []byte) error {
	var w wire.Writer
	w.Uint(version)
	w.Text(reason)
	w.Bytes(nonce)
	return c.say(w.Buf, roleListener)
}

func (c *conversation) admit(trust Trust, self int32) (hello, error) {
	r, proofs, err := c.hear()
	if err != nil {
		return hello{}, err
	}
	var common [][]byte
	if len(trust.Secrets) > 0 {
		secret := c.transcript.proven(trust.Secrets, roleDialler, proofs)
		if secret == nil {
			_ = c.say(nil, roleListener) // the missing proof says it all
			return hello{}, errNoCommonSecret
		}
		common = append(common, secret)
	}
	h := hello{from: r.Int32(), to: r.Int32(), kind: kind(r.Byte()), addr: r.Text()}
	var reason string
	switch {
	case r.Err() != nil || h.kind > kindClient || h.kind != kindIdentify && h.from < 0:
		reason = "the greeting is malformed"
	case h.kind == kindIdentify:
	case h.to != self:
		reason = fmt.Sprintf("broker %d dialled broker %d, but this is broker %d: check its --peers", h.from, h.to, self)
	case h.from == self:
		reason = fmt.Sprintf("two brokers have id %d: check --id", self)
	}
	var w wire.Writer
	w.Int32(self)
	w.Text(reason)
	return h, refusedOr(reason, c.say(w.Buf, roleListener, common...))
}

func refusedOr(reason string, err error) error {
	if reason != "" {
		return &RefusedError{reason}
	}
	return err
}

// turnAway tells a dialler that disagrees about TLS so, in the clear, and returns the reason.
func turnAway(socket net.Conn, reason error) error {
	// If any of this fails, the dialler has gone.
	_ = socket.SetDeadline(time.Now().Add(lingerTimeout))
	var drain sync.WaitGroup
	defer drain.Wait()
	drain.Go(func() { _, _ = io.Copy(io.Discard, socket) })
	_ = (&conversation{conn: socket}).sayChoice(newestVersion, reason.Error(), nil)
	return reason
}
