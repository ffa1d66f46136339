package server

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/viewlog/viewlog/internal/node"
)

// ErrStopped answers a question to a broker that has ended.
var ErrStopped = errors.New("the broker has stopped")

// readinessTimeout is how long a loop may take to answer before it counts as stuck.
const readinessTimeout = 2 * time.Second

// Ask runs fn on the broker's loop, and waits for the value that fn, or a
// callback that it leaves with the node, passes to reply.
func Ask[T any](ctx context.Context, b *Broker, fn func(n *node.Node, reply func(T))) (T, error) {
	answer := make(chan T, 1)
	b.loop.inbox.put(input{class: classUrgent, call: func(n *node.Node) { fn(n, func(v T) { answer <- v }) }})
	var none T
	select {
	case v := <-answer:
		return v, nil
	case <-b.loop.Done():
		return none, ErrStopped
	case <-ctx.Done():
		return none, ctx.Err()
	}
}

// Await waits until cond, which only reads the node, holds after a step of the loop.
func (b *Broker) Await(ctx context.Context, cond func(*node.Node) bool) error {
	_, err := Ask(ctx, b, func(_ *node.Node, reply func(bool)) {
		b.loop.watchers = append(b.loop.watchers, func(n *node.Node) bool {
			if cond(n) {
				reply(true)
				return true
			}
			return ctx.Err() != nil
		})
	})
	return err
}

// AwaitReady waits until the broker has joined its cluster and serves clients.
func (b *Broker) AwaitReady(ctx context.Context) error {
	return b.Await(ctx, b.ready)
}

// Readiness returns nil if the broker is ready now, and otherwise the reason.
func (b *Broker) Readiness() error {
	if phase := b.phase.Load(); phase != nil {
		return errors.New(*phase)
	}
	ctx, cancel := context.WithTimeout(context.Background(), readinessTimeout)
	defer cancel()
	status, err := Ask(ctx, b, func(n *node.Node, reply func(node.Status)) {
		status := n.Status()
		if status.Ready && !b.ready(n) {
			status.Ready, status.Reason = false, "creating the first superuser"
		}
		reply(status)
	})
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return errors.New("the broker is too busy to answer")
	case err != nil:
		return err
	case !status.Ready:
		return errors.New(cmp.Or(status.Reason, "starting"))
	}
	return nil
}
