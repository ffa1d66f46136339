package cli

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
)

// recordsPerWrite bounds what a failed write leaves uncommitted, and how long a slow reader holds up a rebalance.
const recordsPerWrite = 500

// A share is what a consumer knows of its part in a group.
type share struct {
	*membership
	// planned holds each partition's range for when the group has no offset in it.
	planned map[int32]offsetRange
	// written holds, for each partition that is assigned, the offset before which all has left the process.
	written, committed map[int32]int64
	// waitingSince is zero while the assignment is settled.
	waitingSince time.Time
}

// An uncommittedError matters even after an interrupt.
type uncommittedError struct{ error }

func (e uncommittedError) Unwrap() error { return e.error }

// runInGroup reads the partitions that the group assigns, rather than all that are planned.
func (c *consumer) runInGroup(ctx context.Context) error {
	// By default a closed pipe kills the process, which must first commit and leave.
	closedPipe := make(chan os.Signal, 1)
	signal.Notify(closedPipe, syscall.SIGPIPE)
	defer signal.Stop(closedPipe)

	m, err := c.cluster.join(c.opts.group, c.topic.name)
	if err != nil {
		return err
	}
	c.share = &share{membership: m, planned: c.open, written: map[int32]int64{}, committed: map[int32]int64{}, waitingSince: time.Now()}
	c.open = map[int32]offsetRange{}
	err = c.read(ctx)
	if errors.Is(err, syscall.EPIPE) {
		err = errors.New("the output was closed: the group goes on after the last complete write; use --count to take an exact number of records")
	}
	// A commit that has just had all the time there is gets no second try.
	if !errors.As(err, new(uncommittedError)) {
		if failed := c.share.commitWritten(); failed != nil && (err == nil || errors.Is(err, errInterrupted)) {
			err = failed
		} else if failed != nil {
			c.notef("warning: %v", failed)
		}
	}
	if failed := m.leave(); failed != nil {
		c.notef("warning: could not leave group %q (%v): it drops this member within %v", m.group, failed, sessionTimeout)
	}
	return err
}

func (s *share) commitWritten() error {
	changed := map[int32]int64{}
	for index, offset := range s.written {
		if before, ok := s.committed[index]; !ok || offset != before {
			changed[index] = offset
		}
	}
	if len(changed) == 0 {
		return nil
	}
	if err := s.commit(changed); err != nil {
		return uncommittedError{fmt.Errorf("the last offsets of group %q may not be committed, so it may get some records again: %w", s.group, err)}
	}
	maps.Copy(s.committed, changed)
	return nil
}

// followGroup handles a rebalance, if there is one. With nothing to read it waits a little for one.
func (c *consumer) followGroup(ctx context.Context) error {
	if len(c.open) > 0 {
		select {
		case r := <-c.share.rebalances:
			return c.rebalance(ctx, r)
		default:
			return nil
		}
	}
	select {
	case r := <-c.share.rebalances:
		return c.rebalance(ctx, r)
	case err := <-c.share.refusals:
		return err
	case <-time.After(quietInterval):
	case <-ctx.Done():
	}
	return nil
}

func (c *consumer) rebalance(ctx context.Context, r rebalance) error {
	defer close(r.handled)
	s := c.share
	if r.kind == partitionsAssigned {
		return c.take(ctx, r.partitions)
	}
	if s.waitingSince.IsZero() {
		s.waitingSince = time.Now()
	}
	if r.kind == partitionsRevoked {
		if err := s.commitWritten(); err != nil && !outOfStep(err) {
			return err
		}
	}
	for _, index := range r.partitions {
		if offset, held := s.written[index]; held && offset != s.committed[index] {
			c.notef("warning: partition %d was taken away before offset %d was committed, so the group may get some records again", index, offset)
		}
		delete(c.open, index)
		delete(s.written, index)
		delete(s.committed, index)
	}
	taken := map[string][]int32{c.topic.name: r.partitions}
	c.client.RemoveConsumePartitions(taken)
	c.client.ResumeFetchPartitions(taken)
	return nil
}

// take begins to read partitions that have just been assigned.
func (c *consumer) take(ctx context.Context, partitions []int32) error {
	s := c.share
	offsets, err := c.cluster.committed(ctx, s.group, true)
	if err != nil {
		return err
	}
	resumes := map[partitionID]int64{}
	for _, o := range offsets {
		resumes[o.id()] = o.Offset
	}
	starts := map[int32]kgo.Offset{}
	for _, index := range partitions {
		r, planned := s.planned[index]
		if !planned && c.opts.span.to == nil {
			r.to = math.MaxInt64
		}
		if offset, ok := resumes[partitionID{c.topic.name, index}]; ok {
			r.fetch, s.committed[index] = offset, offset
		}
		// The first position is committed too, or '-o end' would skip what arrives between two runs.
		r.from, s.written[index] = r.fetch, r.fetch
		if r.fetch < r.to {
			c.open[index], starts[index] = r, kgo.NewOffset().At(r.fetch)
		}
	}
	c.client.AddConsumePartitions(map[string]map[int32]kgo.Offset{c.topic.name: starts})
	s.waitingSince = time.Time{}
	return nil
}

// watchGroup commits, and tells a slow rebalance from a coordinator that is gone.
func (c *consumer) watchGroup(ctx context.Context) error {
	s := c.share
	if err := s.commitWritten(); err != nil && !outOfStep(err) {
		return err
	}
	if s.waitingSince.IsZero() || time.Since(s.waitingSince) < c.cluster.patience() {
		return nil
	}
	g, err := c.cluster.group(ctx, s.group)
	if err != nil {
		return fmt.Errorf("cannot join group %q: %w", s.group, err)
	}
	c.notef("waiting: group %q is in the state %s, with %s", s.group, g.State, count(len(g.Members), "member"))
	s.waitingSince = time.Now()
	return nil
}
