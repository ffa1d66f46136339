package server

import (
	"context"
	"errors"

	"github.com/viewlog/viewlog/internal/metrics"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/internal/survey"
)

func (b *Broker) metricsSource() metrics.Source {
	return metrics.Source{
		Surveyor: &survey.Surveyor{Alive: b.loop.ended, Visit: b.visit, Dial: b.dialBroker, Listener: b.cfg.Listeners[0].Name},
		Traffic:  b.kafka.Traffic, FreeBytes: b.disk().Free,
	}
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
