package server

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/internal/peer"
)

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

func (b *Broker) openNode(peers map[int32]string) (*node.Node, error) {
	b.setPhase("recovering the data directory")
	upkeep := b.cfg.Upkeep
	cfg := node.Config{
		ID: b.cfg.ID, Rack: b.cfg.Rack, PeerAddr: b.ports.addresses.Peer, Endpoints: b.ports.endpoints, Peers: peers,
		Restored: b.cfg.Restored, Logger: b.logger(), Store: b.cfg.Store, Coordinators: b.cfg.Coordinators,
		CacheBytes: b.cfg.Limits.CacheBytes, MaxProducers: b.cfg.Limits.MaxProducers, MaxReplicas: b.cfg.Limits.MaxReplicas, MaxKeys: b.cfg.Limits.MaxIdempotencyKeys,
		SweepInterval: upkeep.SweepInterval, LeaveBehindAfter: upkeep.LeaveBehindAfter, ScrubInterval: upkeep.ScrubInterval,
		ScrubBytesPerSecond: upkeep.ScrubBytesPerSecond, SnapshotBytesPerSecond: upkeep.SnapshotBytesPerSecond,
		ReturnPrimariesAfter: upkeep.ReturnPrimariesAfter,
		CompactionKeys:       upkeep.CompactionKeys, MetadataSegmentBytes: int64(upkeep.MetadataSegmentBytes),
	}
	_, _ = rand.Read(cfg.Seed[:]) // It never fails.
	n, err := node.Open(b.disk(), cfg, time.Now())
	if wrong, ok := errors.AsType[*node.WrongDirectoryError](err); ok {
		return nil, fmt.Errorf("data directory %q belongs to broker %d, but --id is %d: use --id %[2]d or an empty directory", b.cfg.DataDir, wrong.Owner, b.cfg.ID)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot open data directory %q: %w", b.cfg.DataDir, err)
	}
	return n, nil
}

const joinRetry = 250 * time.Millisecond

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
