package survey

import (
	"errors"
	"net"
	"slices"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kmsg"
)

const (
	// Latest is the timestamp with which ListOffsets asks for a log's end.
	Latest = -1
	// Earliest asks for its start.
	Earliest = -2
	// Unconfirmed is the replica id with which ListOffsets has a primary answer by itself.
	// To confirm each offset with a majority would wake every partition that is asked.
	Unconfirmed = -2
)

type ledPartition struct {
	topic *Topic
	index int32
}

// assignPartitions notes which broker is to be asked for which offsets.
func (v *Survey) assignPartitions() {
	byID := map[int32]*Broker{}
	for _, b := range v.Brokers {
		byID[b.ID] = b
	}
	for _, t := range v.Topics {
		t.Starts = slices.Repeat([]int64{Unknown}, len(t.Leaders))
		t.Ends = slices.Clone(t.Starts)
		for i, l := range t.Leaders {
			if b := byID[l.Leader]; b != nil {
				b.led = append(b.led, ledPartition{t, int32(i)})
			}
		}
	}
}

// askOffsets asks for all ends first, since lag needs them most.
func (b *Broker) askOffsets(conn net.Conn) (refusal error) {
	for _, which := range []int64{Latest, Earliest} {
		for led := range slices.Chunk(b.led, partitionsAtOnce) {
			resp, err := Ask[*kmsg.ListOffsetsResponse](conn, offsetsRequest(led, which))
			if err != nil {
				return err
			}
			for _, t := range resp.Topics {
				for _, p := range t.Partitions {
					if len(led) == 0 || led[0].topic.Name != t.Topic || led[0].index != p.Partition {
						return errors.New("the offsets are not those asked for")
					}
					switch topic := led[0].topic; {
					case p.ErrorCode != 0:
						refusal = kerr.ErrorForCode(p.ErrorCode)
					case which == Latest:
						topic.Ends[p.Partition] = p.Offset
					default:
						topic.Starts[p.Partition] = p.Offset
					}
					led = led[1:]
				}
			}
		}
	}
	return refusal
}

func offsetsRequest(led []ledPartition, which int64) *kmsg.ListOffsetsRequest {
	req := &kmsg.ListOffsetsRequest{Version: 7, ReplicaID: Unconfirmed}
	for i, p := range led {
		if i == 0 || led[i-1].topic != p.topic {
			req.Topics = append(req.Topics, kmsg.ListOffsetsRequestTopic{Topic: p.topic.Name})
		}
		t := &req.Topics[len(req.Topics)-1]
		t.Partitions = append(t.Partitions, kmsg.ListOffsetsRequestTopicPartition{Partition: p.index, CurrentLeaderEpoch: -1, Timestamp: which})
	}
	return req
}

// Lag counts as logctl does, from the start offset if that is past the commit. A commit
// can be past the end: the two are read at different moments, and clients commit what they like.
func (t *Topic) Lag(partition int32, committed int64) int64 {
	if partition < 0 || int(partition) >= len(t.Ends) || t.Ends[partition] == Unknown {
		return Unknown
	}
	return max(0, t.Ends[partition]-max(committed, t.Starts[partition]))
}
