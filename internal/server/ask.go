package server

import (
	"context"
	"errors"

	"github.com/viewlog/viewlog/internal/node"
)

// errStopped answers a question to a broker that has ended.
var errStopped = errors.New("the broker has stopped")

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
		return none, errStopped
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

// visit runs fn on the loop, and fails at once if that has yet to start.
func (b *Broker) visit(ctx context.Context, fn func(*node.Node)) error {
	if phase := b.phase.Load(); phase != nil {
		return errors.New(*phase)
	}
	_, err := Ask(ctx, b, func(n *node.Node, reply func(bool)) {
		fn(n)
		reply(true)
	})
	return err
}
