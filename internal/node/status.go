package node

import (
	"fmt"
	"slices"

	"github.com/viewlog/viewlog/segment"
)

// Status is a broker's state.
type Status struct {
	ID int32
	// ClusterID is zero until the broker has joined a cluster.
	ClusterID [16]byte
	// Ready says that the broker is registered, has caught up with the metadata
	// and is not shutting down. If not, Reason says why.
	Ready  bool
	Reason string
	// Controller is the metadata primary, or -1.
	Controller int32
	// Up lists the live brokers, this one included.
	Up       []int32
	DiskFull bool
}

// Status reports the broker's state.
func (n *Node) Status() Status {
	s := Status{
		ID: n.cfg.ID, ClusterID: n.dir.founding.cluster, Ready: n.life.ready && !n.life.stopping,
		Controller: -1, Up: []int32{n.cfg.ID}, DiskFull: n.disk.space != segment.SpaceOK,
	}
	if l := n.primary(MetadataID); l != nil {
		s.Controller = l.broker
	}
	var silent, foreign []int32
	for _, l := range n.links.all {
		switch {
		case n.up(l.id):
			s.Up = append(s.Up, l.id)
		case l.foreign:
			foreign = append(foreign, l.id)
		case !l.alive:
			silent = append(silent, l.id)
		}
	}
	slices.Sort(s.Up)
	switch {
	case s.Ready:
	case n.life.stopping:
		s.Reason = "shutting down"
	case len(foreign) > 0:
		s.Reason = fmt.Sprintf("brokers %v belong to another cluster", foreign)
	case n.metadataDamage() != nil:
		s.Reason = n.metadataDamage().Message
	case !n.dir.formed():
		s.Reason = fmt.Sprintf("waiting to form or join a cluster: no answer from brokers %v", silent)
	case s.Controller < 0:
		s.Reason = "the metadata partition has no primary"
		if why := n.replicas.get(MetadataID).Obstacle(); why != "" {
			s.Reason += ": " + why
		}
	default:
		s.Reason = "catching up with the metadata"
	}
	return s
}
