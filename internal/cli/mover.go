package cli

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"
)

const (
	throttleConfig = "follower.replication.throttled.rate"
	// maxLightMoves bounds the moves in flight that copy nothing.
	maxLightMoves = 500
	// inspectInterval spaces out the looks at sizes and obstacles, which cost the brokers more than a list of moves.
	inspectInterval = 500 * time.Millisecond
)

// A mover hands the cluster a few moves at a time and waits for them. It keeps
// nothing that matters: the cluster finishes what was begun, and a new plan covers the rest.
type mover struct {
	c               *cluster
	limit           int
	waiting, flying []replicaMove
	// doneBytes belongs to finished moves, and flyingBytes has arrived for the others.
	doneBytes, flyingBytes int64
	inspected              time.Time
	obstacle               error
}

func (a *app) move(ctx context.Context, c *cluster, plan *movePlan, o moveOptions) error {
	if o.flags.Changed("rate") {
		if err := c.limitMoves(ctx, o.rate); err != nil {
			return fmt.Errorf("setting the rate limit: %w", err)
		}
	}
	m := mover{c: c, limit: o.maxMoves, inspected: time.Now()}
	var moved []partitionID
	for _, move := range plan.Moves {
		if moved = append(moved, move.id()); move.Begun {
			m.flying = append(m.flying, move)
		} else {
			m.waiting = append(m.waiting, move)
		}
	}
	bar := a.newProgress(nil, plan.Bytes+int64(len(moved)))
	defer bar.clear()
	for fine := time.Now(); m.left() > 0; {
		left := m.left()
		err := m.step(ctx)
		if m.obstacle == nil || m.left() < left {
			fine = time.Now()
		} else if time.Since(fine) > c.timeout {
			err = m.obstacle
		}
		done := len(moved) - m.left()
		bar.describe(m.doneBytes+m.flyingBytes+int64(done), fmt.Sprintf("%d of %s", done, count(len(moved), "partition")))
		if ctx.Err() != nil || err == nil && m.left() == left && !pause(ctx, retryDelay/2) {
			err = errInterrupted
		}
		if err != nil {
			return fmt.Errorf("%w; %d of %s done, and the cluster goes on with those begun: run this again for the rest, or 'logctl partition move --cancel'",
				err, done, count(len(moved), "move"))
		}
	}
	plan.Executed = true
	a.returnPrimaries(ctx, c, moved)
	return nil
}

func (m *mover) left() int { return len(m.waiting) + len(m.flying) }

func (m *mover) step(ctx context.Context) error {
	if err := m.launch(ctx); err != nil {
		return err
	}
	err := m.c.command(ctx, func(addr string) error { return m.land(ctx, addr) })
	if err == nil && time.Since(m.inspected) > inspectInterval {
		err = m.inspect(ctx)
		m.inspected = time.Now()
	}
	return err
}

func (m *mover) launch(ctx context.Context) error {
	copying := 0
	for _, move := range m.flying {
		copying += oneIf(len(move.adding()) > 0)
	}
	goals := map[partitionID][]int32{}
	for len(m.waiting) > 0 && len(m.flying)-copying < maxLightMoves {
		next := m.waiting[0]
		if copying += oneIf(len(next.adding()) > 0); copying > m.limit {
			break
		}
		goals[next.id()], m.flying, m.waiting = next.To, append(m.flying, next), m.waiting[1:]
	}
	return m.c.reassign(ctx, goals)
}

// land forgets the moves that have ended, and fails if one has ended elsewhere than planned.
func (m *mover) land(ctx context.Context, addr string) error {
	moving, err := m.c.reassignmentsAt(ctx, addr)
	if err != nil {
		return passingError{err}
	}
	topics := map[string]bool{}
	for _, move := range m.flying {
		if _, ok := moving[move.id()]; !ok {
			topics[move.Topic] = true
		}
	}
	if len(topics) == 0 {
		return nil
	}
	l, err := m.c.layoutAt(ctx, addr, slices.Sorted(maps.Keys(topics)), false)
	if err != nil {
		return passingError{err}
	}
	m.flying = slices.DeleteFunc(m.flying, func(move replicaMove) bool {
		if _, ok := moving[move.id()]; ok {
			return false
		}
		if now, exists := l.partition(move.id()); exists && !slices.Equal(now.replicas, move.To) {
			err = fmt.Errorf("the move of %s was cancelled or changed by someone else", move.id())
			return false
		}
		m.doneBytes, m.flyingBytes = m.doneBytes+move.Bytes, max(0, m.flyingBytes-move.Bytes)
		return true
	})
	return err
}

// inspect measures progress, and looks for a reason why there can be none. A
// size that stands still is no such reason: a snapshot counts only once it is whole.
func (m *mover) inspect(ctx context.Context) error {
	var topics []string
	for _, move := range m.flying {
		topics = append(topics, move.Topic)
	}
	if m.obstacle, m.flyingBytes = nil, 0; len(topics) == 0 {
		return nil
	}
	l, err := m.c.layout(ctx, slices.Compact(slices.Sorted(slices.Values(topics))), false)
	if err != nil {
		return err
	}
	roll, err := askAny(ctx, m.c, m.c.describeCluster)
	if err != nil {
		return err
	}
	sizes := m.c.disks(ctx, l.brokers)
	asked := []partitionLayout{{partitionID: metadataID, leader: roll.ControllerID}}
	for _, move := range m.flying {
		var arrived int64
		for _, id := range move.adding() {
			arrived += sizes[id].sizes[move.id()]
			if d, ok := sizes[id]; !ok {
				m.obstacle = fmt.Errorf("%s cannot move while broker %d is down", move.id(), id)
			} else if d.usable == 0 {
				m.obstacle = fmt.Errorf("%s cannot move while the disk of broker %d is full", move.id(), id)
			}
		}
		m.flyingBytes += min(arrived, move.Bytes)
		if p, exists := l.partition(move.id()); exists {
			asked = append(asked, p)
		}
	}
	quorums := m.c.quorums(ctx, l, asked)
	for _, p := range asked {
		if err := quorums[p.partitionID].err; err != nil {
			m.obstacle = cmp.Or(m.obstacle, fmt.Errorf("the moves wait for %s: %w", p.partitionID, err))
		}
	}
	return nil
}
