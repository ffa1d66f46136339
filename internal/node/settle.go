package node

import (
	"time"

	"github.com/viewlog/viewlog/vr"
)

// obstacleInterval is how often partitions without a majority are logged.
const obstacleInterval = 30 * time.Second

// touch has a replica settled in this Flush, or once the broker is released.
func (n *Node) touch(rep *replica) {
	if !rep.touched {
		rep.touched = true
		n.replicas.touched = append(n.replicas.touched, rep)
	}
}

func (n *Node) touchAll() {
	for _, rep := range n.replicas.all {
		n.touch(rep)
	}
}

func (n *Node) settleReplicas() {
	rs := &n.replicas
	for n.life.released && n.out.Err == nil {
		// Settling runs callbacks, which may touch further replicas.
		for i := 0; i < len(rs.touched); i++ {
			rep := rs.touched[i]
			if rep.touched = false; n.live(rep) {
				n.settle(rep)
			}
		}
		clear(rs.touched)
		rs.touched = rs.touched[:0]
		if n.leaders.changed {
			n.leadersChanged()
		} else if len(n.calls.due) > 0 {
			n.sendDueCalls()
		} else if !n.offerRoom() {
			break
		}
	}
	if len(rs.active) > 0 && rs.tick == nil {
		rs.tick = n.after(tickInterval, n.tick)
	}
}

func (n *Node) settle(rep *replica) {
	rep.Settle(n.now)
	if rep.machine != nil {
		n.settleMachine(rep)
	}
	s := rep.Status()
	rep.idle, rep.handingOver = s.Idle && !s.HandingOver && (rep.machine == nil || !rep.machine.Behind()), s.HandingOver
	if !rep.idle && !rep.active {
		rep.active = true
		n.replicas.active = append(n.replicas.active, rep)
	}
	if n.updatePost(rep, s.Serving, s.Promise.View) || rep.offsets != [2]int64{s.StartOffset, s.EndOffset} {
		rep.offsets = [2]int64{s.StartOffset, s.EndOffset}
		n.wakeFetches(rep)
	}
	n.settleReads(rep, &s)
	rep.log.ExpectReads(s.Role == vr.Primary || len(rep.watchers) > 0)
	if s.Settled > 1 {
		n.reportSettled(rep, s.Settled)
	}
	n.dispute(rep, &s)
	if o := n.cfg.Observer; o != nil {
		o.Settled(rep.id, rep.Replica)
	}
}

// tick wakes the replicas that are not idle, and forgets those that are.
func (n *Node) tick() {
	rs := &n.replicas
	rs.tick = nil
	kept := rs.active[:0]
	for _, rep := range rs.active {
		if rep.active = !rep.idle && n.live(rep); rep.active {
			kept = append(kept, rep)
			n.touch(rep)
		}
	}
	clear(rs.active[len(kept):])
	rs.active = kept

	switch {
	case len(kept) == 0:
		rs.report = time.Time{}
	case rs.report.IsZero():
		rs.report = n.now.Add(leaderGrace)
	case n.now.After(rs.report):
		rs.report = n.now.Add(obstacleInterval)
		n.logObstacles()
	}
}

func (n *Node) logObstacles() {
	var offline int
	var example *replica
	for _, rep := range n.replicas.active {
		if rep.Obstacle() != "" && !n.forgotten(rep) {
			offline, example = offline+1, rep
		}
	}
	if offline > 0 {
		n.logger.Warn("partitions are offline", "count", offline, "example", example.String(), "why", example.Obstacle())
	}
}

// settleMachine follows the Settle of a replica that runs a state machine.
func (n *Node) settleMachine(rep *replica) {
	switch changed, err := rep.machine.Settle(); {
	case err != nil && rep.id == MetadataID:
		n.fail(err)
	case err != nil:
		n.logger.Error("a coordinator cannot read its log, and stays unavailable", "error", err)
	case changed && rep.id == MetadataID:
		n.metadataChanged()
	}
}
