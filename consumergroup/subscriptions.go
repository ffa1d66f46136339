package consumergroup

import (
	"cmp"
	"hash/fnv"
	"maps"
	"slices"
	"strings"

	"github.com/twmb/franz-go/pkg/kbin"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/pattern"
)

// consumerProtocol is the protocol type of consumers, whose metadata Kafka defines.
const consumerProtocol = "consumer"

// subscriptions is the topics that a consumer group's members ask for and that exist.
type subscriptions struct {
	resolved bool
	version  int64 // of the Topics
	byName   map[string]Topic
	byRegex  map[string][]Topic
	// hidden holds, by viewer, the names in byName that it may not know of.
	hidden map[Client]map[string]bool
	hash   int64
}

func (g *consumerGroup) resolveSubscriptions(membersChanged bool) {
	old, version := g.subscriptions, g.topics.Version()
	current := old.resolved && old.version == version
	// An epoch without an assignment is one in which members have left.
	if current && !membersChanged && g.epoch() == g.assignmentEpoch() {
		return
	}
	s := subscriptions{resolved: true, version: version, byName: map[string]Topic{}, byRegex: map[string][]Topic{}}
	for _, p := range g.profiles {
		for _, name := range p.topics {
			if _, seen := s.byName[name]; seen {
				continue
			}
			if t, ok := g.topics.ByName(name); ok {
				s.byName[name] = t
			}
		}
		if _, seen := s.byRegex[p.regex]; seen || p.regex == "" {
			continue
		}
		matches, cached := old.byRegex[p.regex]
		if !cached || !current {
			matches = g.matching(p.regex)
		}
		s.byRegex[p.regex] = matches
		for _, t := range matches {
			s.byName[t.Name] = t
		}
	}
	hash := fnv.New64a()
	s.hidden = g.hiddenTopics(s.byName)
	viewers := slices.SortedFunc(maps.Keys(s.hidden), func(a, b Client) int {
		return cmp.Or(strings.Compare(a.Principal, b.Principal), strings.Compare(a.Host, b.Host))
	})
	for _, name := range sortedKeys(s.byName) {
		t := s.byName[name]
		entry, seen := kbin.AppendInt32(t.ID[:], t.Partitions), len(viewers) == 0
		for i, viewer := range viewers {
			if s.hidden[viewer][name] {
				entry = kbin.AppendInt32(entry, int32(i))
			} else {
				seen = true
			}
		}
		// Not even the epoch tells of a topic that no member may know of.
		if seen {
			hash.Write(entry)
		}
	}
	s.hash = int64(hash.Sum64())
	g.subscriptions = s
}

// viewer returns as much of a member's client as its rights depend on.
func (p *profile) viewer() Client {
	if p.client.Principal == "" {
		return Client{}
	}
	return Client{Host: p.client.Host, Principal: p.client.Principal}
}

func (g *consumerGroup) hiddenTopics(topics map[string]Topic) map[Client]map[string]bool {
	if g.sight == nil {
		return nil
	}
	all := map[Client]map[string]bool{}
	for _, p := range g.profiles {
		if _, done := all[p.viewer()]; done {
			continue
		}
		var hidden map[string]bool
		sees := g.sight(p.viewer())
		for name := range topics {
			if !sees(name) {
				put(&hidden, name, true)
			}
		}
		all[p.viewer()] = hidden
	}
	return all
}

func (c *Coordinator) matching(regex string) (matches []Topic) {
	re, err := pattern.Compile(regex)
	if err != nil {
		return nil // it was checked before it was stored
	}
	for t := range c.topics.All() {
		if re.MatchString(t.Name) {
			matches = append(matches, t)
		}
	}
	return matches
}

// of returns one member's topics, by name.
func (s *subscriptions) of(p *profile) []Topic {
	topics := slices.Clone(s.byRegex[p.regex])
	for _, name := range p.topics {
		if t, ok := s.byName[name]; ok {
			topics = append(topics, t)
		}
	}
	if hidden := s.hidden[p.viewer()]; len(hidden) > 0 {
		topics = slices.DeleteFunc(topics, func(t Topic) bool { return hidden[t.Name] })
	}
	slices.SortFunc(topics, func(a, b Topic) int { return strings.Compare(a.Name, b.Name) })
	return slices.Compact(topics)
}

// maxListedTopics bounds the lists in a classic consumer's bytes. kmsg sizes each by the
// count that it claims, which could take forty times those bytes.
const maxListedTopics = 100_000

func parseAssignment(encoded []byte) (a kmsg.ConsumerMemberAssignment, ok bool) {
	r := kbin.Reader{Src: encoded}
	r.Int16()
	ok = len(encoded) == 0 || r.ArrayLen() <= maxListedTopics && a.ReadFrom(encoded) == nil
	return a, ok
}

// parseSubscription reads a classic consumer's metadata. Some clients, such as
// kafka-go, claim a later version and send only the fields of the first.
func parseSubscription(metadata []byte) (s kmsg.ConsumerMemberMetadata, ok bool) {
	r := kbin.Reader{Src: metadata}
	version, topics := r.Int16(), r.ArrayLen()
	if !r.Ok() || topics > maxListedTopics {
		return s, false
	}
	for range topics {
		r.Span(int(r.Int16()))
	}
	r.NullableBytes()
	if owned := r.ArrayLen(); (version < 1 || owned <= maxListedTopics) && s.ReadFrom(metadata) == nil {
		return s, s.Version >= 0
	}
	s = kmsg.ConsumerMemberMetadata{}
	return s, s.ReadFrom(append([]byte{0, 0}, metadata[2:]...)) == nil
}

// sameTopics reports whether two offers of a classic consumer name the same topics.
func sameTopics(a, b []kmsg.JoinGroupRequestProtocol) bool {
	before, _ := parseSubscription(a[0].Metadata)
	after, _ := parseSubscription(b[0].Metadata)
	return slices.Equal(sortedSet(before.Topics), sortedSet(after.Topics))
}

// subscribed returns a test for the topics that a group's members read. Where the
// coordinator cannot tell, every topic passes.
func (c *Coordinator) subscribed(id string) func(topic string) bool {
	names := map[string]bool{}
	if g := c.consumer[id]; g != nil {
		g.resolveSubscriptions(false)
		for name := range g.subscriptions.byName {
			names[name] = true
		}
		for _, p := range g.profiles {
			for _, name := range p.topics {
				names[name] = true
			}
		}
	} else if g := c.classic[id]; g != nil {
		for _, m := range g.members {
			s, ok := parseSubscription(m.protocols[0].Metadata)
			if !ok || g.protocolType != consumerProtocol {
				return func(string) bool { return true }
			}
			for _, name := range s.Topics {
				names[name] = true
			}
		}
	}
	return func(topic string) bool { return names[topic] }
}
