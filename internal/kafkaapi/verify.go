package kafkaapi

import (
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/kafkaapi/ownapi"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/protocol"
)

func scanVerify(s *scanner) {
	s.string()
	s.skip(4 + 8)
}

func (c *conn) verifyTarget(req *ownapi.VerifyRequest) (id node.PartitionID, err error) {
	switch {
	case req.Through < 0:
		err = protocol.Errorf(errcode.InvalidRequest, "op %d is negative", req.Through)
	case req.Topic == metadata.TopicName && req.Partition == 0:
		id = node.MetadataID
	default:
		_, id, err = c.resolver().partition(topicRef{name: req.Topic}, req.Partition)
	}
	return id, err
}

// verify takes as long as reading the replica does. A client that loses
// patience hangs up, which ends the work.
func (c *conn) verify(req *ownapi.VerifyRequest) (kmsg.Response, error) {
	resp := req.ResponseKind().(*ownapi.VerifyResponse)
	id, failure := c.verifyTarget(req)
	if resp.ErrorCode, resp.ErrorMessage = statusOf(failure); resp.ErrorCode != 0 {
		return resp, nil
	}

	var verified node.Verified
	var cancel func() // belongs to the loop
	over := c.beginVisit(func(v *visit) {
		v.expect()
		cancel = v.Verify(id, uint64(req.Through), func(result node.Verified, err error) {
			verified, failure = result, err
			v.done()
		})
	})
	select {
	case <-over:
	case <-c.broker.Done():
		return nil, errStopped
	case <-c.reading.Done():
		c.cancelVisit(over, &cancel)
		return nil, c.reading.Err()
	}

	resp.ErrorCode, resp.ErrorMessage = statusOf(failure)
	resp.Through, resp.StartOffset = int64(verified.Through), verified.StartOffset
	resp.Repaired, resp.Damaged = int32(verified.Repaired), int32(verified.Damaged)
	for _, s := range verified.Segments {
		resp.Segments = append(resp.Segments, ownapi.Segment{
			FirstOp: int64(s.FirstOp), LastOp: int64(s.LastOp), Generation: int64(s.Generation),
			BaseOffset: s.BaseOffset, EndOffset: s.EndOffset, Size: s.Size, Digest: int64(s.Digest),
		})
	}
	return resp, nil
}
