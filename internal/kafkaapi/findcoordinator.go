package kafkaapi

import (
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/protocol"
)

// coordinatorWait covers a view change. Clients that are refused back off for longer.
const coordinatorWait = 1500 * time.Millisecond

var coordinatorTopics = map[int8]string{0: metadata.OffsetsTopic, 1: metadata.TransactionsTopic}

func scanFindCoordinator(s *scanner) {
	if s.version < 4 {
		s.string()
	}
	s.since(1, 1)
	if s.version >= 4 {
		s.strings()
	}
}

func (c *conn) findCoordinator(req *kmsg.FindCoordinatorRequest) (kmsg.Response, error) {
	keys := req.CoordinatorKeys
	if req.Version < 4 {
		keys = []string{req.CoordinatorKey}
	}
	topic, known := coordinatorTopics[req.CoordinatorType]
	var failure error = protocol.Errorf(errcode.InvalidRequest, "there are no coordinators of type %d", req.CoordinatorType)
	var cluster clusterView
	primaries := make([]*outcome[int32], len(keys))
	kind, denied, allowed := onGroup, make([]*protocol.Error, len(keys)), false
	if topic == metadata.TransactionsTopic {
		kind = onTransaction
	}
	for i := 0; i < len(keys) && known; i++ {
		denied[i] = c.guard().check(kind, keys[i])
		allowed = allowed || denied[i] == nil
	}
	if allowed {
		err := c.visit(func(v *visit) {
			v.expect()
			v.EnsureCoordinatorTopic(topic, autoCreateTimeout, func(err error) {
				if failure, cluster = err, c.viewCluster(v); err == nil {
					awaitCoordinators(v, topic, keys, primaries)
				}
				v.done()
			})
		})
		if err != nil {
			return nil, err
		}
	}

	resp := req.ResponseKind().(*kmsg.FindCoordinatorResponse)
	for i, key := range keys {
		found := kmsg.FindCoordinatorResponseCoordinator{Key: key, NodeID: -1, Port: -1}
		if denied[i] != nil {
			found.ErrorCode, found.ErrorMessage = statusOf(denied[i])
		} else if failure != nil {
			found.ErrorCode, found.ErrorMessage = statusOf(failure)
		} else if b := cluster.broker(primaries[i].resp); b != nil {
			found.NodeID, found.Host, found.Port = b.id, b.Host, b.Port
		} else {
			found.ErrorCode, found.ErrorMessage = statusOf(protocol.Errorf(errcode.CoordinatorNotAvailable, "its partition of %s has no leader on this listener", topic))
		}
		resp.Coordinators = append(resp.Coordinators, found)
	}
	if req.Version < 4 {
		only := resp.Coordinators[0]
		resp.ErrorCode, resp.ErrorMessage, resp.NodeID, resp.Host, resp.Port = only.ErrorCode, only.ErrorMessage, only.NodeID, only.Host, only.Port
	}
	return resp, nil
}

func awaitCoordinators(v *visit, topic string, keys []string, primaries []*outcome[int32]) {
	asked := map[node.PartitionID]*outcome[int32]{}
	for i, key := range keys {
		id, _ := v.CoordinatorPartition(topic, key)
		if asked[id] == nil {
			asked[id] = new(outcome[int32])
			v.AwaitPrimary(id, coordinatorWait, asked[id].set(v))
		}
		primaries[i] = asked[id]
	}
}
