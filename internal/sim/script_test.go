package sim

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/viewlog/viewlog/internal/memfs"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/segment"
)

// script is a world without random faults or clients, for tests that tell one
// story. Every check of the simulator still runs at each step.
type script struct {
	*world
	topic *topic
	group *group
}

// story runs a script under a few seeds, which vary only its timing.
func story(t *testing.T, brokers int, tell func(s *script), tune ...func(*node.Config)) {
	t.Helper()
	for seed := uint64(1); seed <= 5; seed++ {
		s := &script{world: newWorld(seed, nil)}
		if *oneSeed >= 0 {
			s.world = newWorld(uint64(*oneSeed), os.Stdout)
		}
		s.mix = mix{founders: brokers, latency: time.Millisecond, diskLatency: time.Millisecond, node: node.Config{
			Store:           segment.Options{JournalFileBytes: 64 << 10, CheckpointBytes: 128 << 10, CheckpointInterval: time.Second, ReserveBytes: 64 << 10},
			MaxSegmentBytes: 2048, SweepInterval: 100 * time.Millisecond, LeaveBehindAfter: time.Second,
		}}
		for _, change := range tune {
			change(&s.mix.node)
		}
		_, err := s.guard(func() {
			s.groups.get(node.MetadataID).policy.compact = true
			s.startBrokers()
			s.settle()
			tell(s)
		})
		if err != nil {
			t.Fatalf("%v\nreplay: go test ./internal/sim -run '%s$' -seed %d", err, t.Name(), seed)
		}
		if *oneSeed >= 0 {
			return
		}
	}
}

func (s *script) until(what string, holds func() bool) {
	if s.runUntil(writeBound, func() string { return map[bool]string{false: what}[holds()] }) != "" {
		s.failf("waited in vain until %s: %v", what, s.group)
	}
}

// settle waits until the cluster is whole and idle.
func (s *script) settle() {
	if stuck := s.runUntil(healBound, s.unfinished); stuck != "" {
		s.failf("the cluster is not whole: %s", stuck)
	}
}

func (s *script) do(c metadata.Command) {
	done := false
	s.submit(c, func() { done = true })
	s.until(fmt.Sprintf("%+v is done", c), func() bool { return done })
}

// create makes a topic of one partition on the given brokers, the first leading.
func (s *script) create(p policy, replicas ...int32) {
	s.topic = &topic{name: fmt.Sprint("topic", len(s.topics)), id: metadata.TopicID{1, byte(len(s.topics))}}
	s.group = s.groups.get(node.PartitionID{Topic: s.topic.id})
	s.group.policy, s.topic.partitions = p, []*group{s.group}
	s.do(metadata.CreateTopic{ID: s.topic.id, Name: s.topic.name, Partitions: -1, ReplicationFactor: -1, Assignment: [][]int32{replicas}, Configs: p.configs})
	s.topics = append(s.topics, s.topic)
}

func (s *script) status(broker int32) partition.Status {
	if seen := s.group.replicas[broker]; seen != nil && seen.proc.running() {
		return seen.status
	}
	return partition.Status{}
}

// leader waits for a broker to serve, and returns the one in the highest view.
func (s *script) leader() (leader int32) {
	s.until("a broker leads", func() bool {
		for _, b := range s.brokers {
			if st := s.status(b.id); st.Writable && (leader == 0 || st.Promise.View > s.status(leader).Promise.View) {
				leader = b.id
			}
		}
		return leader != 0
	})
	return leader
}

// outcome is the answer to a request, once there is one.
type outcome struct {
	answered bool
	offset   int64
	err      error
}

func (s *script) send(broker int32, key, value string) *outcome {
	record, o := protocol.Record{Timestamp: s.clock(s.broker(broker)).UnixMilli(), Key: []byte(key)}, &outcome{}
	if value != "" {
		record.Value = []byte(value)
	}
	g := s.group
	s.input(s.broker(broker).proc, func(n *node.Node) {
		n.Produce(g.id, protocol.BuildBatch([]protocol.Record{record}, protocol.BatchOptions{}), -1, func(p node.Produced, err error) {
			if *o = (outcome{answered: true, offset: p.BaseOffset, err: err}); err == nil {
				s.checkRecord(g, "acknowledged", p.BaseOffset, record)
			}
		})
	})
	return o
}

func (s *script) await(o *outcome) *outcome {
	for end := s.now + writeBound; !o.answered; s.runFor(time.Millisecond) {
		if s.now > end {
			s.failf("a request got no answer: %v", s.group)
		}
	}
	return o
}

// write stores a record, or a tombstone if value is empty, and returns its offset.
func (s *script) write(key, value string) (offset int64) {
	for end := s.now + writeBound; s.now < end; s.runFor(10 * time.Millisecond) {
		if o := s.await(s.send(s.leader(), key, value)); o.err == nil {
			return o.offset
		}
	}
	s.failf("no write succeeds: %v", s.group)
	return -1
}

// fill writes enough for several segments.
func (s *script) fill(key string) {
	for i := range 60 {
		s.write(key, fmt.Sprintf("%d: %x", i, s.rng.Uint64()))
	}
}

func (s *script) expect(o *outcome, codes ...protocol.ErrorCode) {
	if !slices.Contains(codes, protocol.CodeOf(s.await(o).err)) {
		s.failf("got offset %d and error %v, want one of %v", o.offset, o.err, codes)
	}
}

// cutOff parts a broker from the others, or with 0 joins it to them again.
func (s *script) cutOff(broker int32, d time.Duration) {
	for _, other := range s.brokers {
		s.cutBoth(broker, other.id, d)
	}
}

func (s *script) stop(broker int32)  { s.crash(s.broker(broker), false) }
func (s *script) begin(broker int32) { s.start(s.broker(broker)) }

func (s *script) wipeAndStop(broker int32) {
	s.stop(broker)
	s.broker(broker).fs = memfs.New()
	s.groups.forget(broker)
}

// stored returns a replica's last value for each key that it holds.
func (s *script) stored(broker int32) map[string]string {
	reader, values := s.group.replicas[broker].reader(), map[string]string{}
	for offset := reader.StartOffset(); offset < reader.EndOffset(); {
		batches, err := reader.Batches(offset, 1<<20, true)
		if err != nil {
			s.failf("broker %d: %v", broker, err)
		}
		offset = s.checkBatches(s.group, offset, batches, func(r protocol.Record) { values[string(r.Key)] = string(r.Value) })
	}
	return values
}

func (s *script) noise(bytes int) string {
	b := make([]byte, bytes)
	for i := range b {
		b[i] = byte(s.rng.Uint32())
	}
	return string(b)
}

// size returns the bytes of a broker's replicas, the metadata's aside.
func (s *script) size(broker int32) (bytes int64) {
	for _, local := range s.broker(broker).proc.node.LocalReplicas() {
		bytes += local.Size
	}
	return bytes
}

func (s *script) full(broker int32) bool { return s.broker(broker).proc.node.Status().DiskFull }

func (s *script) setPolicy(cleanup string) {
	s.do(metadata.AlterConfigs{Topic: s.topic.id, Changes: []metadata.ConfigChange{{Name: "cleanup.policy", Value: cleanup}}})
}

// trim deletes all records but the last few.
func (s *script) trim(keep int) {
	s.group.history.asked = int64(len(s.group.history.records) - keep)
	o := &outcome{}
	s.input(s.broker(s.leader()).proc, func(n *node.Node) {
		n.DeleteRecords(s.group.id, s.group.history.asked, func(_ int64, err error) { *o = outcome{answered: true, err: err} })
	})
	s.expect(o, protocol.None)
}

func (s *script) segmentFiles(broker int32) []string {
	return slices.DeleteFunc(filesEnding(s.broker(broker), ".seg"), func(f string) bool { return !strings.Contains(f, s.topic.name) })
}

// flip changes one bit of a replica's first segment.
func (s *script) flip(broker int32, at int) {
	b, name := s.broker(broker), s.segmentFiles(broker)[0]
	s.overwrite(b, name, at, []byte{contents(b, name)[at] ^ 1})
}

func wholeSegments(c *node.Config) { c.MaxSegmentBytes = 0 }
