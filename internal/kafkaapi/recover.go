package kafkaapi

import (
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/kafkaapi/ownapi"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/vr"
)

func scanRecover(s *scanner) {
	s.structs(func() {
		s.string()
		s.skip(4 + 8 + 4 + 8)
	})
}

func (c *conn) recover(req *ownapi.RecoverRequest) (kmsg.Response, error) {
	resp := req.ResponseKind().(*ownapi.RecoverResponse)
	return resp, c.visit(func(v *visit) {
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
