package vr_test

import (
	"fmt"
	"testing"
	"time"
)

func (c *cluster) settled() bool {
	p := c.primary()
	return p != nil && p.replica.Status().Settled == c.goal.Version
}

// TestMoveSurvivesPrimaryCrashAtEveryStep cuts the primary's power after each
// message and each sync of a move, with writes in flight.
func TestMoveSurvivesPrimaryCrashAtEveryStep(t *testing.T) {
	moves := []struct {
		founders, brokers int
		to                []int32
	}{
		{3, 4, []int32{1, 2, 4}},
		{3, 4, []int32{2, 3, 4}},
		{3, 6, []int32{4, 5, 6}},
		{3, 5, []int32{1, 2, 3, 4, 5}},
		{5, 5, []int32{3, 4, 5}},
		{3, 3, []int32{3}},
		{1, 2, []int32{2}},
		{1, 3, []int32{1, 2, 3}},
	}
	for _, m := range moves {
		t.Run(fmt.Sprint(m.founders, " to ", m.to), func(t *testing.T) {
			for crashAt, finished := 0, false; !finished; crashAt++ {
				c := formed(t, m.founders, m.brokers, fmt.Sprint("crash at step ", crashAt))
				c.move(m.to...)
				victim, steps := c.primary(), 0
				c.runUntil(time.Minute, func() bool {
					if p := c.primary(); p != nil {
						if victim = p; steps%16 == 0 {
							p.write(fmt.Sprint("step ", steps))
						}
					}
					steps++
					finished = c.settled()
					return finished || steps > crashAt
				})
				if !finished && steps <= crashAt {
					c.fatalf("the move does not end")
				}

				c.crash(victim)
				c.run(5 * time.Second)
				if min(m.founders, len(m.to)) >= 3 {
					c.requireWrite("while it is down")
				}
				c.restart(victim, false)
				if !c.runUntil(10*time.Second, c.settled) {
					c.fatalf("the move does not end")
				}
				c.run(0)
				c.requireWrite("after the move")
				var voters []*broker
				for _, id := range m.to {
					voters = append(voters, c.broker(id))
				}
				c.requireAgreement(voters)
			}
		})
	}
}
