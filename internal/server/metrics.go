package server

import (
	"cmp"
	"context"
	"errors"

	"github.com/viewlog/viewlog/internal/httpapi"
	"github.com/viewlog/viewlog/internal/kafkaapi"
	"github.com/viewlog/viewlog/internal/metrics"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/segment"
)

// withMetrics returns the broker as its HTTP routes see it.
func (b *Broker) withMetrics(kafka *kafkaapi.Server) httpapi.Broker {
	source := metrics.Source{
		Alive: b.loop.ended, Visit: b.visit, Traffic: kafka.Traffic, FreeBytes: cmp.Or(b.cfg.FS, segment.DirFS(b.cfg.DataDir)).Free,
		Listener: b.cfg.Listeners[0].Name, Dial: b.dialBroker,
	}
	return struct {
		*Broker
		*metrics.Exporter
	}{b, metrics.New(source)}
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
