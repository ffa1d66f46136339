package server

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/internal/peer"
)

const joinRetry = 250 * time.Millisecond

// open opens the node with the peers that it starts out with. The node is nil
// if the broker was stopped while it waited for the cluster to join.
func (b *Broker) open() (*node.Node, error) {
	switch {
	case len(b.cfg.Peers) > 0:
		return b.openNode(maps.Clone(b.cfg.Peers))
	case len(b.cfg.Join) == 0:
		return b.openNode(map[int32]string{b.cfg.ID: b.ports.addresses.Peer})
	}
	if b.used {
		// A broker that has joined knows its cluster, and must not depend on
		// the one that let it in: an answer is welcome, but not needed.
		sponsor, _ := b.findSponsor()
		n, err := b.openNode(sponsor)
		if err != nil || sponsor != nil || n.Status().ClusterID != [16]byte{} {
			return n, err
		}
		if err := n.Close(); err != nil {
			return nil, err
		}
	}
	for {
		sponsor, err := b.findSponsor()
		var refused *peer.RefusedError
		switch {
		case err == nil:
			return b.openNode(sponsor)
		case errors.As(err, &refused):
			return nil, fmt.Errorf("--join: %w", err)
		}
		b.setPhase("cannot reach the broker named by --join: " + err.Error())
		select {
		case <-time.After(joinRetry):
		case <-b.stopping.Done():
			return nil, nil
		}
	}
}

// findSponsor returns the first broker of --join that answers, by its id.
func (b *Broker) findSponsor() (map[int32]string, error) {
	var first error
	for _, addr := range b.cfg.Join {
		id, err := peer.Identify(b.stopping, b.cfg.Dial, b.keys.peerTrust(), addr)
		if err == nil && id == b.cfg.ID {
			err = &peer.RefusedError{Reason: fmt.Sprintf("the broker at %s has id %d too: choose another --id", addr, id)}
		}
		if err == nil {
			return map[int32]string{id: addr}, nil
		}
		first = cmp.Or(first, err)
	}
	return nil, first
}
