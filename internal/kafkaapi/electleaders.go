package kafkaapi

import (
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/protocol"
)

const (
	preferredElection = 0
	uncleanElection   = 1
)

var errUncleanElection = protocol.Errorf(errcode.PolicyViolation,
	"only preferred leaders are elected here: for a partition that has lost its majority, 'logctl partition recover' shows what may be lost and forces a leader")

var errHasLeader = protocol.Errorf(errcode.ElectionNotNeeded, "the partition has a leader")

func scanElectLeaders(s *scanner) {
	s.since(1, 1)
	scanPartitionLists(s)
	s.skip(4)
}

type election struct {
	name      string
	partition int32
	topic     *metadata.Topic
	err       error
}

func refuseElectLeaders(req *kmsg.ElectLeadersRequest, err *protocol.Error) kmsg.Response {
	resp := refuseWhole(req, err).(*kmsg.ElectLeadersResponse)
	for _, t := range req.Topics {
		rt := kmsg.ElectLeadersResponseTopic{Topic: t.Topic}
		for _, p := range t.Partitions {
			rt.Partitions = append(rt.Partitions, kmsg.ElectLeadersResponseTopicPartition{Partition: p, ErrorCode: int16(err.Code)})
		}
		resp.Topics = append(resp.Topics, rt)
	}
	return resp
}

func (c *conn) electLeaders(req *kmsg.ElectLeadersRequest) (kmsg.Response, error) {
	if req.ElectionType != preferredElection && req.ElectionType != uncleanElection {
		return refuseElectLeaders(req, protocol.Errorf(errcode.InvalidRequest, "election type %d is unknown", req.ElectionType)), nil
	}
	deadline := time.Now().Add(answerTimeout(req.TimeoutMillis))
	elections := c.listElections(req)
	if err := c.reserve(len(elections) * partitionInfoCost); err != nil {
		return nil, err
	}
	for wave := range slices.Chunk(elections, partitionsPerWave) {
		if err := c.visit(func(v *visit) { elect(v, req.ElectionType, wave, max(time.Until(deadline), 0)) }); err != nil {
			return nil, err
		}
	}

	resp := req.ResponseKind().(*kmsg.ElectLeadersResponse)
	for _, e := range elections {
		if len(resp.Topics) == 0 || resp.Topics[len(resp.Topics)-1].Topic != e.name {
			resp.Topics = append(resp.Topics, kmsg.ElectLeadersResponseTopic{Topic: e.name})
		}
		// As in Kafka, a request for all partitions hears only of those that needed it.
		if req.Topics == nil && protocol.CodeOf(e.err) == errcode.ElectionNotNeeded {
			continue
		}
		p, t := kmsg.ElectLeadersResponseTopicPartition{Partition: e.partition}, &resp.Topics[len(resp.Topics)-1]
		p.ErrorCode, p.ErrorMessage = statusOf(e.err)
		t.Partitions = append(t.Partitions, p)
	}
	return resp, nil
}

func (c *conn) listElections(req *kmsg.ElectLeadersRequest) (elections []election) {
	topics := c.resolver()
	topics.freshen()
	add := func(name string, partition int32) {
		e := election{name: name, partition: partition}
		e.topic, _, e.err = topics.partition(topicRef{name: name}, partition)
		elections = append(elections, e)
	}
	for _, t := range req.Topics {
		for _, partition := range t.Partitions {
			add(t.Topic, partition)
		}
	}
	if req.Topics == nil {
		for _, t := range topics.image.Topics() {
			for i := range t.Partitions {
				add(t.Name, int32(i))
			}
		}
	}
	return elections
}

func elect(v *visit, kind int8, elections []election, timeout time.Duration) {
	leaders := map[*metadata.Topic][]node.Leadership{}
	for i := range elections {
		e := &elections[i]
		if e.err != nil {
			continue
		}
		if leaders[e.topic] == nil {
			leaders[e.topic] = v.Leadership(e.topic)
		}
		if kind == uncleanElection {
			if e.err = errUncleanElection; leaders[e.topic][e.partition].Leader >= 0 {
				e.err = errHasLeader
			}
			continue
		}
		// Waiting for an offline partition would use up the time of those after it.
		if leaders[e.topic][e.partition].Leader < 0 {
			e.err = protocol.Errorf(errcode.PreferredLeaderNotAvailable, "%s-%d has no leader to hand over", e.name, e.partition)
			continue
		}
		v.expect()
		v.ElectPreferred(node.PartitionID{Topic: e.topic.ID, Partition: e.partition}, timeout, func(err error) {
			e.err = err
			v.done()
		})
	}
}
