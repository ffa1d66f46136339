package kafkaapi

import (
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/protocol"
)

func scanWriteTxnMarkers(s *scanner) {
	s.structs(func() {
		s.skip(8 + 2 + 1)
		scanPartitionLists(s)
		s.skip(4)
		s.since(2, 1)
	})
}

func refuseWriteTxnMarkers(req *kmsg.WriteTxnMarkersRequest, err *protocol.Error) kmsg.Response {
	resp := req.ResponseKind().(*kmsg.WriteTxnMarkersResponse)
	for _, m := range req.Markers {
		rm := kmsg.WriteTxnMarkersResponseMarker{ProducerID: m.ProducerID}
		for _, t := range m.Topics {
			rt := kmsg.WriteTxnMarkersResponseMarkerTopic{Topic: t.Topic}
			for _, p := range t.Partitions {
				rt.Partitions = append(rt.Partitions, kmsg.WriteTxnMarkersResponseMarkerTopicPartition{Partition: p, ErrorCode: int16(err.Code)})
			}
			rm.Topics = append(rm.Topics, rt)
		}
		resp.Markers = append(resp.Markers, rm)
	}
	return resp
}

// writeTxnMarkers serves operators who end a hanging transaction. Coordinators send
// their markers over the brokers' own links.
func (c *conn) writeTxnMarkers(req *kmsg.WriteTxnMarkersRequest) (kmsg.Response, error) {
	type job struct {
		id     node.PartitionID
		marker protocol.Marker
		code   *int16
	}
	var jobs []job
	resp, topics := req.ResponseKind().(*kmsg.WriteTxnMarkersResponse), c.resolver()
	for _, m := range req.Markers {
		marker := protocol.Marker{ProducerID: m.ProducerID, ProducerEpoch: m.ProducerEpoch, Commit: m.Committed, CoordinatorEpoch: m.CoordinatorEpoch}
		rm := kmsg.WriteTxnMarkersResponseMarker{ProducerID: m.ProducerID}
		for _, t := range m.Topics {
			replies := make([]kmsg.WriteTxnMarkersResponseMarkerTopicPartition, len(t.Partitions))
			rm.Topics = append(rm.Topics, kmsg.WriteTxnMarkersResponseMarkerTopic{Topic: t.Topic, Partitions: replies})
			for i, p := range t.Partitions {
				_, id, err := topics.partition(topicRef{name: t.Topic}, p)
				if replies[i].Partition, replies[i].ErrorCode = p, codeOf(err); err == nil {
					jobs = append(jobs, job{id, marker, &replies[i].ErrorCode})
				}
			}
		}
		resp.Markers = append(resp.Markers, rm)
	}
	return resp, c.visit(func(v *visit) {
		for _, j := range jobs {
			v.expect()
			v.ForceMarker(j.id, j.marker, func(err error) {
				*j.code = codeOf(err)
				v.done()
			})
		}
	})
}
