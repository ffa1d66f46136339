package cli

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"
)

// A passingError is one that a view change or a restart would explain.
type passingError struct{ error }

// retry repeats try while it gives a passingError, within the timeout.
func (c *cluster) retry(ctx context.Context, try func() error) error {
	for deadline := time.Now().Add(c.timeout); ; {
		err := try()
		var passing passingError
		if errors.As(err, &passing) && isDenial(passing.error) {
			return passing.error
		}
		if passing.error == nil || time.Now().After(deadline) || !pause(ctx, retryDelay) {
			return err
		}
	}
}

// pause returns false if ctx ends first.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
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
