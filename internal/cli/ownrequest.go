package cli

import (
	"context"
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
