// Package survey finds out the state of a whole cluster from one of its brokers, for
// the metrics and the console. It wakes no idle partition but the group coordinators'.
package survey

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"
	"golang.org/x/sync/singleflight"

	"github.com/viewlog/viewlog/internal/auth"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
)

const (
	// Timeout bounds a survey, and leaves time to send a page within Prometheus's ten seconds.
	Timeout = 5 * time.Second
	// Unknown stands for an offset or a lag that no broker has given.
	Unknown = -1

	// These bound what one request or one visit puts on a broker's loop.
	partitionsAtOnce = 2000
	groupsAtOnce     = 200
)

// A Surveyor is one broker's way to the cluster.
type Surveyor struct {
	// Alive ends with the broker, and so do surveys.
	Alive context.Context
	// Visit runs fn on the node's loop and waits for it. After an error fn may still run.
	Visit func(ctx context.Context, fn func(*node.Node)) error
	// Dial connects to the Kafka API of any broker, with all rights.
	Dial func(ctx context.Context, broker int32) (net.Conn, error)
	// Listener names the Kafka listener whose addresses are reported.
	Listener string

	running singleflight.Group
}

// A Survey is the cluster at about one moment, and must not be changed. Placement and primaries
// are as this broker knows them; offsets and groups come from the brokers that answer in time.
type Survey struct {
	At      time.Time
	Status  node.Status
	Brokers []*Broker // by id
	Topics  []*Topic  // by name
	Groups  []*Group  // by name
}

// Broker is a registered broker.
type Broker struct {
	ID   int32
	Addr string // empty if it lacks the listener
	Rack string
	Duty metadata.Duty
	Up   bool

	led                   []ledPartition
	groups                []*Group
	offsetsErr, groupsErr error
}

// Answered reports whether the survey has all of the broker's offsets and groups.
func (b *Broker) Answered() bool { return b.Up && b.offsetsErr == nil && b.groupsErr == nil }

// Topic is a topic, with an entry for each partition in each list.
type Topic struct {
	*metadata.Topic
	Leaders []node.Leadership
	// Live is false during a view change too, when Leaders still names the last primary.
	Live []bool
	// An offset is Unknown until the partition's primary has given it. An outline has none.
	Starts, Ends []int64
}

// Take surveys the cluster. Calls that overlap share one survey.
func (s *Surveyor) Take() (*Survey, error) {
	v, err, _ := s.running.Do("", func() (any, error) { return s.take() })
	return v.(*Survey), err
}

func (s *Surveyor) take() (*Survey, error) {
	ctx, cancel := context.WithTimeout(s.Alive, Timeout)
	defer cancel()
	v, err := s.Outline(ctx)
	if err != nil {
		return nil, err
	}
	v.assignPartitions()
	// Offsets and groups have a connection each, so that a wait for one loses none of the other.
	var wg sync.WaitGroup
	for _, b := range v.Brokers {
		if b.Up {
			wg.Go(func() { b.offsetsErr = s.Talk(ctx, b.ID, b.askOffsets) })
			wg.Go(func() { b.groupsErr = s.Talk(ctx, b.ID, b.askGroups) })
		}
	}
	wg.Wait()
	v.gatherGroups()
	return v, nil
}

// Outline returns what this broker knows by itself: a survey without offsets or groups.
func (s *Surveyor) Outline(ctx context.Context) (*Survey, error) {
	var v Survey
	var image *metadata.Image
	if err := s.InSteps(ctx, func(n *node.Node) bool {
		if image == nil {
			image, v.Status = n.Image(), n.Status()
		}
		for listed := 0; listed < partitionsAtOnce && len(v.Topics) < len(image.Topics()); {
			t := image.Topics()[len(v.Topics)]
			live := make([]bool, len(t.Partitions))
			for i := range live {
				live[i] = n.HasPrimary(node.PartitionID{Topic: t.ID, Partition: int32(i)})
			}
			v.Topics, listed = append(v.Topics, &Topic{Topic: t, Leaders: n.Leadership(t), Live: live}), listed+len(live)
		}
		return len(v.Topics) == len(image.Topics())
	}); err != nil {
		return nil, fmt.Errorf("this broker cannot tell the cluster's state: %w", err)
	}
	if len(image.Brokers()) == 0 {
		return nil, errors.New("this broker has not joined a cluster yet: " + v.Status.Reason)
	}

	v.At = time.Now()
	for _, registered := range image.Brokers() {
		b := &Broker{ID: registered.ID, Rack: registered.Rack, Duty: image.Roster().Duty(registered.ID), Up: slices.Contains(v.Status.Up, registered.ID)}
		for _, e := range registered.Endpoints {
			if e.Listener == s.Listener {
				b.Addr = net.JoinHostPort(e.Host, strconv.Itoa(int(e.Port)))
			}
		}
		v.Brokers = append(v.Brokers, b)
	}
	return &v, nil
}

// InSteps calls step on the loop until it reports that it is done. Other work runs in between.
func (s *Surveyor) InSteps(ctx context.Context, step func(*node.Node) (done bool)) error {
	for done := false; !done; {
		if err := s.Visit(ctx, func(n *node.Node) { done = step(n) }); err != nil {
			return err
		}
	}
	return nil
}

// For returns the survey without the topics and groups that a client may not describe.
// A group's Topics and its members' assignments are whole: look each up with Topic.
func (v *Survey) For(may auth.Rights) *Survey {
	seen := *v
	seen.Topics = slices.DeleteFunc(slices.Clone(v.Topics), func(t *Topic) bool {
		return !may(kmsg.ACLOperationDescribe, kmsg.ACLResourceTypeTopic, t.Name)
	})
	seen.Groups = slices.DeleteFunc(slices.Clone(v.Groups), func(g *Group) bool {
		return !may(kmsg.ACLOperationDescribe, kmsg.ACLResourceTypeGroup, g.Name)
	})
	return &seen
}

// Topic returns the topic of that name, or nil.
func (v *Survey) Topic(name string) *Topic {
	if i, found := slices.BinarySearchFunc(v.Topics, name, func(t *Topic, name string) int { return strings.Compare(t.Name, name) }); found {
		return v.Topics[i]
	}
	return nil
}

// Group returns the group of that name, or nil.
func (v *Survey) Group(name string) *Group {
	if i, found := slices.BinarySearchFunc(v.Groups, name, func(g *Group, name string) int { return strings.Compare(g.Name, name) }); found {
		return v.Groups[i]
	}
	return nil
}
