package console

import (
	"context"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/internal/survey"
)

// unknown stands for a figure that no broker has given. The page shows a dash.
const unknown = survey.Unknown

// figures is a survey, with sizes, and with rates since the one before.
type figures struct {
	*survey.Survey
	topics map[metadata.TopicID]*topicFigures
	free   map[int32]int64
	// allGroups says that every coordinator has answered.
	allGroups bool
	// rated says that there was a survey before this one.
	rated bool
	every time.Duration

	// These are of this broker alone.
	appended, sent       uint64
	appendRate, sendRate float64
}

type topicFigures struct {
	starts, ends []int64
	rates        []float64
	// sizes has each partition's largest replica, and stored all replicas by their broker.
	sizes  []int64
	stored map[int32]int64

	// These add up what is known.
	offsets, size int64
	rate          float64
}

// A reading says how current a page's figures are.
type reading struct {
	// At is when they were taken, and Every about how long until the next, in milliseconds.
	At    int64 `json:"at"`
	Every int64 `json:"every"`
	// AllGroups is false while some groups may be missing.
	AllGroups bool `json:"allGroups"`
}

func (f *figures) reading() reading {
	return reading{At: f.At.UnixMilli(), Every: f.every.Milliseconds(), AllGroups: f.allGroups}
}

// visibleFigures has only the topics and groups that the client may describe.
func (r *request) visibleFigures() (*figures, error) {
	all, err := r.figures.get(r.ctx, r.measure)
	if err != nil {
		return nil, err
	}
	f := *all
	f.Survey = all.For(r.may)
	return &f, nil
}

var unmeasured = &topicFigures{offsets: unknown, size: unknown, rate: unknown}

// of returns a topic's figures. The topic can be newer than they are, or have grown since.
func (f *figures) of(t *survey.Topic) *topicFigures {
	if known := f.topics[t.ID]; known != nil {
		return known
	}
	return unmeasured
}

func at[T int64 | float64](values []T, i int) T {
	if i < 0 || i >= len(values) {
		return unknown
	}
	return values[i]
}

// addKnown keeps a sum unknown until it has a term.
func addKnown[T int64 | float64](sum *T, v T) {
	if v >= 0 {
		*sum = max(*sum, 0) + v
	}
}

func (c *Console) measure(old *figures) (*figures, time.Duration, error) {
	ctx, cancel := context.WithTimeout(c.cluster.Alive, survey.Timeout)
	defer cancel()
	var appended uint64
	var up []int32
	if err := c.cluster.Visit(ctx, func(n *node.Node) { appended, up = n.Counts().BatchBytes, n.Status().Up }); err != nil {
		return nil, 0, err
	}
	f := &figures{appended: appended, sent: c.traffic().SentBytes, appendRate: unknown, sendRate: unknown, rated: old != nil}

	dirs := make([][]kmsg.DescribeLogDirsResponseDir, len(up))
	var wg sync.WaitGroup
	for i, broker := range up {
		wg.Go(func() { dirs[i] = c.askSizes(ctx, broker) })
	}
	var err error
	f.Survey, err = c.cluster.Take()
	if wg.Wait(); err != nil {
		return nil, 0, err
	}

	f.topics, f.free = make(map[metadata.TopicID]*topicFigures, len(f.Topics)), map[int32]int64{}
	things := 0
	for _, t := range f.Topics {
		f.topics[t.ID], things = f.measureTopic(t, old), things+1+len(t.Partitions)
	}
	for i, broker := range up {
		f.addSizes(broker, dirs[i])
	}
	for _, g := range f.Groups {
		things += 2 + len(g.Members)
		for _, t := range g.Topics {
			things += len(t.Commits) / 4
		}
	}
	if seconds := f.since(old); seconds > 0 {
		f.appendRate, f.sendRate = float64(f.appended-old.appended)/seconds, float64(f.sent-old.sent)/seconds
	}
	f.allGroups = !slices.ContainsFunc(f.Brokers, func(b *survey.Broker) bool { return b.Up && !b.Answered() })
	if t := f.Topic(metadata.OffsetsTopic); t != nil && slices.Contains(t.Live, false) {
		f.allGroups = false
	}
	// The time between readings must not tell a client how much is hidden from it, so it comes in steps.
	f.every = rest(things/2500*2500, 2500)
	return f, f.every, nil
}

func (f *figures) since(old *figures) (seconds float64) {
	if old == nil {
		return 0
	}
	return f.At.Sub(old.At).Seconds()
}

func (f *figures) measureTopic(t *survey.Topic, old *figures) *topicFigures {
	m := &topicFigures{
		starts: t.Starts, ends: t.Ends, offsets: unknown, size: unknown, rate: unknown,
		rates: slices.Repeat([]float64{unknown}, len(t.Ends)), sizes: slices.Repeat([]int64{unknown}, len(t.Ends)),
	}
	seconds := f.since(old)
	for i, end := range t.Ends {
		if end == unknown {
			continue
		}
		if t.Starts[i] != unknown {
			addKnown(&m.offsets, max(0, end-t.Starts[i]))
		}
		if seconds > 0 && at(old.of(t).ends, i) != unknown {
			m.rates[i] = float64(max(0, end-old.of(t).ends[i])) / seconds
			addKnown(&m.rate, m.rates[i])
		}
	}
	return m
}

// askSizes returns nothing for a broker that does not answer, whose sizes then stay unknown.
func (c *Console) askSizes(ctx context.Context, broker int32) (dirs []kmsg.DescribeLogDirsResponseDir) {
	_ = c.cluster.Talk(ctx, broker, func(conn net.Conn) error {
		resp, err := survey.Ask[*kmsg.DescribeLogDirsResponse](conn, &kmsg.DescribeLogDirsRequest{Version: 4})
		if err == nil {
			dirs = resp.Dirs
		}
		return err
	})
	return dirs
}

func (f *figures) addSizes(broker int32, dirs []kmsg.DescribeLogDirsResponseDir) {
	for _, dir := range dirs {
		f.free[broker] = dir.UsableBytes
		for _, listed := range dir.Topics {
			t := f.Topic(listed.Topic)
			if t == nil {
				continue
			}
			m := f.topics[t.ID]
			if m.stored == nil {
				m.stored = map[int32]int64{}
			}
			for _, p := range listed.Partitions {
				if i := int(p.Partition); i >= 0 && i < len(m.sizes) {
					addKnown(&m.size, max(0, p.Size-max(m.sizes[i], 0)))
					m.sizes[i] = max(m.sizes[i], p.Size)
					m.stored[broker] += p.Size
				}
			}
		}
	}
}
