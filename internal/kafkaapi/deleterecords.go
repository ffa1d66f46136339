package kafkaapi

import (
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/protocol"
)

func scanDeleteRecords(s *scanner) {
	s.structs(func() {
		s.string()
		s.structs(func() { s.skip(4 + 8) })
	})
	s.skip(4)
}

// A trim is one partition of a DeleteRecords request. Its reply says "timed
// out" until the node says otherwise.
type trim struct {
	id     node.PartitionID
	before int64
	reply  *kmsg.DeleteRecordsResponseTopicPartition
}

func (c *conn) deleteRecords(req *kmsg.DeleteRecordsRequest) (kmsg.Response, error) {
	resp := req.ResponseKind().(*kmsg.DeleteRecordsResponse)
	trims := c.checkTrims(req, resp)

	taken := false // belongs to the loop, as do the replies until it is set
	over := c.beginVisit(func(v *visit) {
		for _, t := range trims {
			v.expect()
			v.DeleteRecords(t.id, t.before, func(start int64, err error) {
				if !taken {
					if t.reply.ErrorCode = codeOf(err); err == nil {
						t.reply.LowWatermark = start
					}
				}
				v.done()
			})
		}
	})
	timer := time.NewTimer(adminTimeout(req.TimeoutMillis))
	defer timer.Stop()
	select {
	case <-over:
		return resp, nil
	case <-timer.C:
	case <-c.alive.Done():
	case <-c.broker.Done():
	}
	return resp, c.visit(func(*visit) { taken = true })
}

// checkTrims lays out resp, and returns the partitions that the node decides on.
func (c *conn) checkTrims(req *kmsg.DeleteRecordsRequest, resp *kmsg.DeleteRecordsResponse) []trim {
	var trims []trim
	topics := c.resolver()
	for _, t := range req.Topics {
		replies := make([]kmsg.DeleteRecordsResponseTopicPartition, len(t.Partitions))
		resp.Topics = append(resp.Topics, kmsg.DeleteRecordsResponseTopic{Topic: t.Topic, Partitions: replies})
		for i, p := range t.Partitions {
			code := errcode.RequestTimedOut
			switch _, id, err := topics.partition(topicRef{name: t.Topic}, p.Partition); {
			case err != nil:
				code = protocol.CodeOf(err)
			case metadata.IsInternal(t.Topic):
				code = errcode.InvalidTopic
			default:
				trims = append(trims, trim{id, p.Offset, &replies[i]})
			}
			replies[i] = kmsg.DeleteRecordsResponseTopicPartition{Partition: p.Partition, LowWatermark: -1, ErrorCode: int16(code)}
		}
	}
	return trims
}
