package server

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/viewlog/viewlog/internal/node"
)

// Group is the brokers of one process.
type Group []*Broker

// reserveGroup reserves brokers that found one cluster together. Each config
// has a PeerListen, whose port may be 0, and no Peers.
func reserveGroup(configs []Config) (Group, error) {
	var g Group
	peers := map[int32]string{}
	for _, cfg := range configs {
		b, err := reserve(cfg)
		if err != nil {
			g.release()
			return nil, err
		}
		g = append(g, b)
		peers[cfg.ID] = b.Addresses().Peer
		b.cfg.Peers = peers
	}
	return g, nil
}

func (g Group) start() error {
	for _, b := range g {
		if err := b.claim(); err != nil {
			g.release()
			return err
		}
	}
	for _, b := range g {
		go b.live()
	}
	return nil
}

func (g Group) release() {
	for _, b := range g {
		b.release()
	}
}

// AwaitReady waits until each broker is ready, hears all the others, and knows
// them by their present addresses.
func (g Group) AwaitReady(ctx context.Context) error {
	for _, b := range g {
		err := b.Await(ctx, func(n *node.Node) bool {
			status := n.Status()
			return b.ready(n) && !slices.ContainsFunc(g, func(other *Broker) bool {
				known, _ := n.Image().Broker(other.cfg.ID)
				return !other.left() && (!slices.Contains(status.Up, other.cfg.ID) || !slices.Equal(known.Endpoints, other.ports.endpoints))
			})
		})
		if errors.Is(err, errStopped) {
			<-b.Done()
		}
		if err != nil && (!b.left() || len(g) == 1) {
			return err
		}
	}
	return nil
}

// left reports a broker that has ended by itself and without a failure, as a
// decommissioned one does.
func (b *Broker) left() bool { return isClosed(b.done) && b.err == nil && b.stopping.Err() == nil }

// Stop stops all brokers at once, and returns the first failure among them.
func (g Group) Stop() error {
	errs := make([]error, len(g))
	var wg sync.WaitGroup
	for i, b := range g {
		wg.Go(func() { errs[i] = b.Stop() })
	}
	wg.Wait()
	return cmp.Or(errs...)
}
