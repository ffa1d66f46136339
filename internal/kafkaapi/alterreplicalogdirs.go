package kafkaapi

import (
	"slices"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/protocol"
)

func scanAlterReplicaLogDirs(s *scanner) {
	s.structs(func() {
		s.string()
		scanPartitionLists(s)
	})
}

func logDirResults(req *kmsg.AlterReplicaLogDirsRequest, code func(dir, topic string, partition int32) protocol.ErrorCode) kmsg.Response {
	resp := req.ResponseKind().(*kmsg.AlterReplicaLogDirsResponse)
	for _, dir := range req.Dirs {
		for _, t := range dir.Topics {
			rt := kmsg.AlterReplicaLogDirsResponseTopic{Topic: t.Topic}
			for _, p := range t.Partitions {
				rt.Partitions = append(rt.Partitions, kmsg.AlterReplicaLogDirsResponseTopicPartition{Partition: p, ErrorCode: int16(code(dir.Dir, t.Topic, p))})
			}
			resp.Topics = append(resp.Topics, rt)
		}
	}
	return resp
}

func refuseAlterReplicaLogDirs(req *kmsg.AlterReplicaLogDirsRequest, err *protocol.Error) kmsg.Response {
	return logDirResults(req, func(string, string, int32) protocol.ErrorCode { return err.Code })
}

// alterReplicaLogDirs answers as a Kafka broker with one directory does: a replica
// is there already. Plans for reassignments name directories.
func (c *conn) alterReplicaLogDirs(req *kmsg.AlterReplicaLogDirsRequest) (kmsg.Response, error) {
	self, err := c.brokerID()
	if err != nil {
		return nil, err
	}
	topics := c.resolver()
	topics.freshen()
	return logDirResults(req, func(dir, name string, partition int32) protocol.ErrorCode {
		if dir != c.opts.DataDir {
			return errcode.LogDirNotFound
		}
		topic, _, err := topics.partition(topicRef{name: name}, partition)
		if err != nil {
			return protocol.CodeOf(err)
		}
		if placement := topic.Partitions[partition]; !slices.Contains(append(placement.Brokers(), placement.Leaving...), self) {
			return errcode.ReplicaNotAvailable // tools ask again until the move has begun
		}
		return protocol.None
	}), nil
}
