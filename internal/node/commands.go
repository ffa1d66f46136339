package node

import (
	"errors"
	"time"

	"github.com/viewlog/viewlog/internal/coord"
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/wire"
	"github.com/viewlog/viewlog/protocol"
)

// Submit has the metadata primary execute a command, and calls done once this
// broker's Image shows the outcome. After a timeout the outcome is unknown.
func (n *Node) Submit(command metadata.Command, timeout time.Duration, done func(metadata.Result)) {
	if err := n.metadataDamage(); err != nil {
		done(metadata.Result{Err: err})
		return
	}
	n.call(MetadataID, commandErrand{command}, timeout, func(r reply) {
		if r.retry {
			r.result.Err = protocol.Errorf(errcode.RequestTimedOut, "the metadata partition did not answer within %v", timeout)
		}
		done(r.result)
	})
}

// metadataDamage returns the damage that keeps this broker's image from growing.
func (n *Node) metadataDamage() *protocol.Error {
	if n.meta == nil {
		return nil
	}
	damage, _ := errors.AsType[*protocol.Error](n.meta.Stuck())
	return damage
}

// commandErrand's reply has the offset from which an image shows the outcome.
type commandErrand struct{ metadata.Command }

func (e commandErrand) write(w *wire.Writer) {
	w.Byte(errandCommand)
	metadata.WriteCommand(w, e.Command)
}

func (e commandErrand) serve(n *Node, _ PartitionID, answer func(reply)) {
	n.meta.Submit(func(t *coord.Term[*metadata.State], err error) {
		if err != nil {
			answer(reply{retry: true})
			return
		}
		records, result := t.State.Execute(e.Command, metadata.Env{
			Up: n.canFound, MaxReplicas: n.cfg.MaxReplicas, LeastProducerID: n.leastProducerID(t.View),
			Founders: n.dir.founding.brokers(), Plan: n.replicas.get(MetadataID).Status().Plan, Votes: n.votesOnMetadata,
			Unpromoted: n.unpromoted(), Incarnation: n.metadataIncarnation(),
		})
		t.Append(records...)
		next := t.Next()
		t.AfterCommit(func(err error) { answer(reply{retry: err != nil, offset: next, result: result}) })
	})
}

// canFound reports whether a broker is up on the directory that it registered,
// by which new partitions name it.
func (n *Node) canFound(broker int32) bool {
	registered, _ := n.image.Broker(broker)
	if broker == n.cfg.ID {
		return registered.Directory == n.dir.id && !n.life.stopping
	}
	l := n.links.get(broker)
	return l != nil && l.session != 0 && !l.last.stopping && registered.Directory == l.last.self.directory
}
