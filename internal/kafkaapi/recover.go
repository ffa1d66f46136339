package kafkaapi

import (
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/kafkaapi/ownapi"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/vr"
)

func scanRecover(s *scanner) {
	s.structs(func() {
		s.string()
		s.skip(4 + 8 + 4 + 8)
	})
	s.structs(func() { s.skip(16) })
}

func (c *conn) recover(req *ownapi.RecoverRequest) (kmsg.Response, error) {
	resp := req.ResponseKind().(*ownapi.RecoverResponse)
	if len(req.Force)+len(req.Delete) > 0 {
		if err := c.guard().require(opAlter, onCluster, ""); err != nil {
			return refuseWhole(req, err), nil
		}
	}
	if len(req.Delete) > 0 {
		orders := make([]order, len(req.Delete))
		for i, id := range req.Delete {
			orders[i].command = metadata.DeleteForgotten{ID: id}
		}
		if err := c.submit(orders, defaultTimeout, false); err != nil {
			return nil, err
		}
		resp.Deleted = make([]ownapi.Outcome, len(orders))
		for i, o := range orders {
			resp.Deleted[i].ErrorCode, resp.Deleted[i].ErrorMessage = o.status()
		}
	}
	return resp, c.visit(func(v *visit) {
		for _, t := range v.ForgottenTopics() {
			resp.Forgotten = append(resp.Forgotten, ownapi.Forgotten{ID: t.ID, Topic: t.Name, Replicas: t.Replicas, Size: t.Size})
		}
		for _, f := range req.Force {
			id, _ := v.ReplicaID(f.Topic, f.Partition) // Force refuses the zero id
			var o ownapi.Outcome
			o.ErrorCode, o.ErrorMessage = statusOf(v.Force(id, node.LogEnd{
				Incarnation: uint64(f.Log.Incarnation), Position: vr.Position{View: uint32(f.Log.View), Op: uint64(f.Log.Op)},
			}))
			resp.Forced = append(resp.Forced, o)
		}
		for _, s := range v.StrandedReplicas() {
			resp.Stranded = append(resp.Stranded, ownapi.Stranded{
				Topic: s.Topic, Partition: s.ID.Partition, Obstacle: s.Obstacle,
				Log:         ownapi.LogEnd{Incarnation: int64(s.Log.Incarnation), View: int32(s.Log.View), Op: int64(s.Log.Op)},
				StartOffset: s.StartOffset, Committed: s.Committed, EndOffset: s.EndOffset, LastAppend: s.LastAppend,
			})
		}
	})
}
