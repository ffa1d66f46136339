package node

import (
	"cmp"
	"encoding/binary"
	"slices"
	"time"

	"github.com/viewlog/viewlog/internal/coord"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/wire"
	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/vr"
)

// founding is the record that forms a cluster. Every broker keeps a copy.
type founding struct {
	cluster [16]byte
	// voters found the metadata partition. Their nonces are directory ids.
	voters []vr.Member
}

func (f founding) brokers() (ids []int32) {
	for _, m := range f.voters {
		ids = append(ids, m.Broker)
	}
	return ids
}

// form founds the cluster on the lowest-numbered broker, once every broker in
// Peers has reported an unused directory over a link to this very run.
func (n *Node) form() {
	if n.dir.formed() || n.life.stopping {
		return
	}
	ids := sortedKeys(n.cfg.Peers)
	if len(ids) == 0 || ids[0] != n.cfg.ID {
		return
	}
	f := founding{voters: []vr.Member{{Broker: n.cfg.ID, Nonce: n.dir.id}}}
	for _, id := range ids[1:] {
		l := n.links.get(id)
		if !l.alive || l.last.cluster != [16]byte{} {
			return
		}
		f.voters = append(f.voters, vr.Member{Broker: id, Nonce: l.last.self.directory})
	}
	f.voters = f.voters[:metadata.Voters(len(ids))]
	binary.BigEndian.PutUint64(f.cluster[:], n.nonce())
	binary.BigEndian.PutUint64(f.cluster[8:], n.nonce())
	n.join(f)
}

// join makes this broker part of a cluster, for good.
func (n *Node) join(f founding) {
	n.dir.founding = f
	n.saveDirectoryBeforeSpeaking()
	n.logger.Info("joined a cluster", "cluster", metadata.FormatID(f.cluster))
	if err := n.startMetadata(true); err != nil {
		n.fail(err)
	}
	n.linksChanged()
}

// startMetadata runs the metadata state machine on this broker's replica of its
// partition. Only a broker that is joining now can be one of its founders.
func (n *Node) startMetadata(joining bool) error {
	voters := n.dir.founding.voters
	rep := n.replicas.get(MetadataID)
	switch {
	case rep != nil:
	case joining && slices.Contains(voters, vr.Member{Broker: n.cfg.ID, Nonce: n.dir.id}):
		rep = n.createReplica(MetadataID, metadata.TopicName, partition.Origin{Nonce: n.dir.id, Founders: voters})
	default:
		rep = n.createReplica(MetadataID, metadata.TopicName, partition.Origin{Nonce: n.nonce()})
	}
	rep.setGoal(vr.Goal{Version: 1, Voters: n.dir.founding.brokers(), AnyLearner: true})
	rep.Configure(partition.Settings{
		SegmentBytes: cmp.Or(n.cfg.MetadataSegmentBytes, 4<<20), Compact: true, MinDirtyRatio: 0.5,
		DeleteRetentionMs: cmp.Or(n.cfg.MetadataDeleteRetention, 24*time.Hour).Milliseconds(),
	})

	n.meta = coord.New(rep.Replica, coord.Machine[*metadata.State]{
		Empty: metadata.NewState, Clone: (*metadata.State).Clone, Apply: (*metadata.State).Apply, Skip: (*metadata.State).Skip,
	}, rep)
	rep.machine = n.meta
	if err := n.meta.Load(); err != nil {
		return err
	}
	n.metadataChanged()
	return nil
}

func writeFounding(w *wire.Writer, f founding) {
	w.ID(f.cluster)
	wire.WriteList(w, f.voters, func(w *wire.Writer, m vr.Member) {
		w.Int32(m.Broker)
		w.Fixed(m.Nonce)
	})
}

func readFounding(r *wire.Reader) founding {
	return founding{cluster: r.ID(), voters: wire.ReadList(r, func(r *wire.Reader) vr.Member {
		return vr.Member{Broker: r.Int32(), Nonce: r.Fixed()}
	})}
}
