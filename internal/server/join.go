package server

import (
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/viewlog/viewlog/internal/peer"
)

const joinRetry = 250 * time.Millisecond

// findPeers returns the brokers that the node starts out with. For --join that
// means asking who is at the address, for as long as it takes or until Stop.
func (b *Broker) findPeers() (map[int32]string, error) {
	switch {
	case len(b.cfg.Peers) > 0:
		return maps.Clone(b.cfg.Peers), nil
	case len(b.cfg.Join) == 0:
		return map[int32]string{b.cfg.ID: b.ports.addresses.Peer}, nil
	}
	for {
		var failure error
		for _, addr := range b.cfg.Join {
			id, err := peer.Identify(b.stopping, b.cfg.Dial, addr)
			var refused *peer.RefusedError
			switch {
			case errors.As(err, &refused):
				return nil, fmt.Errorf("--join: %w", err)
			case err != nil:
				failure = err
			case id == b.cfg.ID:
				return nil, fmt.Errorf("--join: the broker at %s has id %d too: choose another --id", addr, id)
			default:
				return map[int32]string{id: addr}, nil
			}
		}
		if b.used {
			// It has joined before and knows its cluster, which must not
			// depend on the broker that let it in.
			return map[int32]string{}, nil
		}
		b.setPhase("cannot reach the broker named by --join: " + failure.Error())
		select {
		case <-time.After(joinRetry):
		case <-b.stopping.Done():
			return nil, nil
		}
	}
}
