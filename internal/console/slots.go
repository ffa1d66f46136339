package console

import (
	"context"
	"errors"
	"time"
)

// slots bounds how many do something at once.
type slots chan struct{}

var errBusy = errors.New("the console is busy with other requests")

func (s slots) take(ctx context.Context) error {
	select {
	case s <- struct{}{}:
		return nil
	case <-ctx.Done():
	case <-time.After(queueTimeout):
	}
	return errBusy
}

func (s slots) release() { <-s }
