package kafkaapi

import (
	"slices"

	"github.com/twmb/franz-go/pkg/kmsg"
)

func scanOffsetFetch(s *scanner) {
	topics := func() {
		s.structs(func() {
			s.topic(10)
			s.int32s()
		})
	}
	if s.version < 8 {
		s.string()
		topics()
	} else {
		s.structs(func() {
			s.string()
			s.stringSince(9)
			s.since(9, 4)
			topics()
		})
	}
	s.since(7, 1)
}

func (c *conn) offsetFetch(req *kmsg.OffsetFetchRequest) (kmsg.Response, error) {
	asked := req.Groups
	if req.Version < 8 {
		only := kmsg.OffsetFetchRequestGroup{Group: req.Group, MemberEpoch: -1}
		if req.Topics != nil || req.Version < 2 {
			only.Topics = []kmsg.OffsetFetchRequestGroupTopic{} // nil asks for all
		}
		for _, t := range req.Topics {
			only.Topics = append(only.Topics, kmsg.OffsetFetchRequestGroupTopic{Topic: t.Topic, Partitions: t.Partitions})
		}
		asked = append(asked, only)
	}
	asked = distinctOffsets(asked)
	ids, topics := make([]string, len(asked)), c.resolver()
	refused, ask := make([][]kmsg.OffsetFetchResponseGroupTopic, len(asked)), askEach[groups, kmsg.OffsetFetchResponseGroup]
	for i := range asked {
		g := &asked[i]
		if ids[i] = g.Group; g.Topics == nil {
			ask = describeEach
		} else {
			refused[i] = screenOffsets(topics, g, req.Version >= 10)
		}
	}
	outcomes, err := ask(c, toGroup, ids, func(g groups, i int, done func(kmsg.OffsetFetchResponseGroup, error)) {
		g.OffsetFetch(req.Version, asked[i], req.RequireStable, done)
	})
	if err != nil {
		return nil, err
	}
	resp := req.ResponseKind().(*kmsg.OffsetFetchResponse)
	for i, o := range outcomes {
		if o.err != nil {
			o.resp = kmsg.OffsetFetchResponseGroup{Group: ids[i], ErrorCode: codeOf(o.err)}
		}
		if o.resp.ErrorCode == 0 && asked[i].Topics == nil {
			o.resp.Topics = slices.DeleteFunc(o.resp.Topics, func(t kmsg.OffsetFetchResponseGroupTopic) bool { return !c.guard().permits(onTopic, t.Topic) })
		} else if o.resp.ErrorCode == 0 {
			o.resp.Topics = append(o.resp.Topics, refused[i]...)
		}
		resp.Groups = append(resp.Groups, o.resp)
	}
	if req.Version < 8 {
		flattenOffsets(req, resp)
	}
	return resp, nil
}

// screenOffsets takes the topics that the client may not ask about out of g, and returns their entries.
func screenOffsets(topics *resolver, g *kmsg.OffsetFetchRequestGroup, byID bool) (refused []kmsg.OffsetFetchResponseGroupTopic) {
	refOf := func(t kmsg.OffsetFetchRequestGroupTopic) topicRef {
		return topicRef{name: t.Topic, id: t.TopicID, byID: byID}
	}
	g.Topics = screen(topics, g.Topics, refOf, func(t kmsg.OffsetFetchRequestGroupTopic, code int16) {
		rt := kmsg.OffsetFetchResponseGroupTopic{Topic: t.Topic, TopicID: t.TopicID}
		for _, p := range t.Partitions {
			rt.Partitions = append(rt.Partitions, kmsg.OffsetFetchResponseGroupTopicPartition{Partition: p, Offset: -1, LeaderEpoch: -1, Metadata: new(""), ErrorCode: code})
		}
		refused = append(refused, rt)
	})
	for i := 0; i < len(g.Topics) && byID; i++ {
		topics.meet(refOf(g.Topics[i]), 0)
	}
	return refused
}

// distinctOffsets is distinct for the partitions of each group, and for requests for
// all of a group's offsets.
func distinctOffsets(asked []kmsg.OffsetFetchRequestGroup) (first []kmsg.OffsetFetchRequestGroup) {
	type groupTopic struct {
		group string
		topic topicRef
	}
	whole, seen := map[string]bool{}, map[groupTopic]map[int32]bool{}
	for _, g := range asked {
		if g.Topics == nil {
			if whole[g.Group] {
				continue
			}
			whole[g.Group] = true
		}
		for i, t := range g.Topics {
			key := groupTopic{g.Group, topicRef{name: t.Topic, id: t.TopicID}}
			partitions := seen[key]
			if partitions == nil {
				partitions = map[int32]bool{}
				seen[key] = partitions
			}
			g.Topics[i].Partitions = slices.DeleteFunc(slices.Clone(t.Partitions), func(p int32) (again bool) {
				again, partitions[p] = partitions[p], true
				return again
			})
		}
		first = append(first, g)
	}
	return first
}

// flattenOffsets moves the only group's answer to where older versions have it.
func flattenOffsets(req *kmsg.OffsetFetchRequest, resp *kmsg.OffsetFetchResponse) {
	resp.ErrorCode = resp.Groups[0].ErrorCode
	for _, t := range resp.Groups[0].Topics {
		rt := kmsg.OffsetFetchResponseTopic{Topic: t.Topic}
		for _, p := range t.Partitions {
			rt.Partitions = append(rt.Partitions, kmsg.OffsetFetchResponseTopicPartition(p))
		}
		resp.Topics = append(resp.Topics, rt)
	}
	if resp.ErrorCode == 0 || req.Version >= 2 {
		return
	}
	// Version 1 has errors for partitions only.
	for _, t := range req.Topics {
		rt := kmsg.OffsetFetchResponseTopic{Topic: t.Topic}
		for _, p := range t.Partitions {
			rt.Partitions = append(rt.Partitions, kmsg.OffsetFetchResponseTopicPartition{Partition: p, Offset: -1, Metadata: new(""), ErrorCode: resp.ErrorCode})
		}
		resp.Topics = append(resp.Topics, rt)
	}
}
