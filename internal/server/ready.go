package server

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/viewlog/viewlog/internal/node"
)

// readinessTimeout is how long a loop may take to answer before it counts as stuck.
const readinessTimeout = 2 * time.Second

// ready belongs to the loop. It includes the first superuser, so that whoever has
// waited for a new cluster can log in.
func (b *Broker) ready(n *node.Node) bool {
	if b.missingAdmin != nil && n.Image().User(b.missingAdmin.Name) != nil {
		b.missingAdmin = nil
	}
	return b.missingAdmin == nil && n.Status().Ready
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

// A broker that is not ready says why after firstReport, and then every laterReports.
const (
	firstReport  = 3 * time.Second
	laterReports = 15 * time.Second
)

// explainDelay logs why the broker is not ready, until it is or ends.
func (b *Broker) explainDelay(ctx context.Context) {
	for wait := firstReport; ; wait = laterReports {
		select {
		case <-time.After(wait):
		case <-b.loop.Done():
			return
		case <-ctx.Done():
			return
		}
		reason := b.Readiness()
		if reason == nil {
			return
		}
		b.logger().Warn("not ready yet", "reason", reason)
	}
}
