package node

import (
	"slices"
	"time"

	"github.com/viewlog/viewlog/internal/metadata"
)

const (
	// startLimit bounds the wait at start for what the peers remember of this
	// directory. Until then no replica speaks.
	startLimit = time.Second
	// handOverLimit bounds the first part of a shutdown.
	handOverLimit = 5 * time.Second
)

// lifecycle is how far the broker is between its start and its end.
type lifecycle struct {
	released    bool // the replicas may speak
	registering bool
	ready       bool
	drained     bool // an operator wants its primaries elsewhere
	stopping    bool // primaries are being handed over
	draining    bool // the store is being closed
	// incarnation is the latest of the metadata that this run has caught up with.
	incarnation uint64
}

func (n *Node) release() {
	if !n.life.released {
		n.life.released = true
		n.linksChanged()
		n.checkLinks()
	}
}

func (n *Node) advanceLifecycle() {
	life := &n.life
	if !life.released && !slices.ContainsFunc(n.links.all, func(l *link) bool { return !l.alive && !l.refused }) {
		n.release()
	}
	if life.stopping {
		if !slices.ContainsFunc(n.replicas.active, func(rep *replica) bool { return rep.handingOver }) {
			n.drain()
		}
		return
	}
	if n.meta == nil {
		return
	}
	if !n.registered() {
		n.register()
		return
	}
	n.noteForcing()
	// A broker that has not heard who leads would tell clients that nobody does,
	// and one that misses a live peer would give a new topic too few replicas.
	uninformed := func(l *link) bool {
		_, registered := n.image.Broker(l.id)
		founder := n.cfg.Peers[l.id] != ""
		return l.session != 0 && (l.news.heard < l.last.announced || founder && !registered)
	}
	if !life.ready && !slices.ContainsFunc(n.links.all, uninformed) {
		life.ready = true
		n.logger.Info("ready", "broker", n.cfg.ID, "cluster", metadata.FormatID(n.dir.founding.cluster))
	}
}

// registered reports whether the metadata names this very run, which also shows
// that this broker has caught up with it.
func (n *Node) registered() bool {
	b, _ := n.image.Broker(n.cfg.ID)
	return b.Directory == n.dir.id && b.Start == n.dir.run().start
}

func (n *Node) register() {
	// A directory id names founders, so it must be on disk first.
	if n.life.registering || n.store.Synced() < n.dir.savedIn {
		return
	}
	n.life.registering = true
	b := metadata.Broker{
		ID: n.cfg.ID, Directory: n.dir.id, Start: n.dir.run().start,
		Rack: n.cfg.Rack, PeerAddr: n.cfg.PeerAddr, Endpoints: n.cfg.Endpoints,
	}
	n.Submit(metadata.RegisterBroker{Broker: b}, ownCallLimit, func(metadata.Result) {
		n.life.registering = false
		if now, _ := n.image.Broker(b.ID); now.Directory == b.Directory && now.Start > b.Start && b.Directory == n.dir.id {
			n.renew("the cluster has seen a later start of this broker's directory", 0)
		}
	})
}

// Shutdown hands over this broker's primaries and closes its store. The driver
// carries on until Effects.Stopped.
func (n *Node) Shutdown() {
	if !n.life.stopping {
		n.life.stopping = true
		n.linksChanged()
		n.after(handOverLimit, n.drain)
	}
}

func (n *Node) drain() {
	if n.life.draining {
		return
	}
	n.life.draining = true
	for _, rep := range n.replicas.all {
		n.closeReplica(rep)
	}
	n.saveDirectory()
	n.store.Drain()
}
