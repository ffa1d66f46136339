package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/kafkaapi/ownapi"
	"github.com/viewlog/viewlog/internal/kafkadial"
)

// maxOwnReply has room for a million segments.
const maxOwnReply = 64 << 20

// askOwn sends one of viewlog's own requests, which the client library does not know, on a connection of its own.
func (c *cluster) askOwn(ctx context.Context, addr string, req kmsg.Request, resp kmsg.Response) error {
	ctx, cancel := context.WithTimeout(ctx, c.patience())
	defer cancel()
	socket, err := c.dial(ctx, "tcp", addr)
	if err == nil {
		context.AfterFunc(ctx, func() { _ = socket.Close() }) // which also ends a blocked exchange
		if err = kafkadial.Exchange(socket, req, resp, maxOwnReply); err != nil && ctx.Err() != nil {
			err = ctx.Err()
		}
	}
	if err != nil {
		return fmt.Errorf("%s: %w", addr, plainNetError(c.dialer.Explain(ctx, addr, err)))
	}
	return nil
}

// brokersAt returns the cluster as the broker at addr sees it.
func (c *cluster) brokersAt(ctx context.Context, addr string) (*ownapi.BrokersResponse, error) {
	resp := new(ownapi.BrokersResponse)
	if err := c.askOwn(ctx, addr, new(ownapi.BrokersRequest), resp); err != nil {
		return nil, err
	}
	if err := brokerError(resp.ErrorCode, resp.ErrorMessage); err != nil {
		return nil, fmt.Errorf("%s: %w", addr, err)
	}
	return resp, nil
}

// askRecover fails if the broker refuses the whole request, whose empty lists would read as good news.
func (c *cluster) askRecover(ctx context.Context, addr string, req *ownapi.RecoverRequest, resp *ownapi.RecoverResponse) error {
	if err := c.askOwn(ctx, addr, req, resp); err != nil {
		return err
	}
	return brokerError(resp.ErrorCode, resp.ErrorMessage)
}

func (c *cluster) setDuty(ctx context.Context, id int32, duty ownapi.Duty) error {
	return c.command(ctx, func(addr string) error {
		var resp ownapi.BrokersResponse
		if err := c.askOwn(ctx, addr, &ownapi.BrokersRequest{Change: true, Broker: id, Duty: duty}, &resp); err != nil {
			return passingError{err}
		}
		return replyError(resp.ErrorCode, resp.ErrorMessage)
	})
}

// command repeats a change that is safe to repeat, each time through a broker that has just answered.
func (c *cluster) command(ctx context.Context, send func(addr string) error) error {
	err := c.retry(ctx, func() error {
		l, err := c.layout(ctx, []string{}, false)
		if err != nil {
			return err
		}
		return send(l.source)
	})
	if errors.As(err, new(passingError)) {
		return fmt.Errorf("%w; see 'logctl cluster health'", err)
	}
	return err
}

// administer sends a request that is safe to repeat as a command, until check passes its response.
func administer[R kmsg.Response](ctx context.Context, c *cluster, req kmsg.Request, check func(R) error) (resp R, err error) {
	err = c.command(ctx, func(addr string) error {
		answer, err := c.broker(addr).Request(ctx, req)
		if err != nil {
			return passingError{err}
		}
		resp = answer.(R)
		return check(resp)
	})
	return resp, err
}

// commandMillis is a request's own timeout, which ends before logctl stops listening.
func (c *cluster) commandMillis() int32 { return int32(min(c.patience().Milliseconds()*3/4, 60_000)) }
