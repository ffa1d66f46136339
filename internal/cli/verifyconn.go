package cli

import (
	"context"
	"fmt"
	"net"
	"time"

	"github.com/viewlog/viewlog/internal/kafkaapi/ownapi"
	"github.com/viewlog/viewlog/internal/kafkadial"
)

// A verifyConn sends Verify requests to one broker, one at a time. The client
// library sends only the requests that a broker advertises.
type verifyConn struct {
	cluster *cluster
	addr    string
	socket  net.Conn // nil until the next request
}

// A brokenError is the failure of a connection that had been made.
type brokenError struct{ error }

func (v *verifyConn) close() {
	if v.socket != nil {
		_ = v.socket.Close() // nothing is in flight that matters
		v.socket = nil
	}
}

// ask waits for as long as the broker shows signs of life, since reading a
// large replica may take hours.
func (v *verifyConn) ask(ctx context.Context, req *ownapi.VerifyRequest) (*ownapi.VerifyResponse, error) {
	if v.socket == nil {
		socket, err := v.cluster.dial(ctx, "tcp", v.addr)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", v.addr, plainNetError(err))
		}
		v.socket = socket
	}
	socket, resp, done := v.socket, new(ownapi.VerifyResponse), make(chan error, 1)
	go func() { done <- kafkadial.Exchange(socket, req, resp, maxOwnReply) }()
	for alive := time.Now(); ; {
		var err error
		select {
		case err = <-done:
			if err == nil {
				return resp, nil
			}
			err = brokenError{fmt.Errorf("%s: %w", v.addr, plainNetError(err))}
		case <-ctx.Done():
			err = ctx.Err()
		case <-time.After(watchInterval):
			// Unlike ApiVersions, this needs the broker's loop.
			if _, err = v.cluster.layoutAt(ctx, v.addr, []string{}, false); err == nil {
				alive = time.Now()
			} else if time.Since(alive) < v.cluster.timeout {
				err = nil
			}
		}
		if err != nil {
			v.close()
			return nil, err
		}
	}
}
