package sim

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/memfs"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/partition"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/vr"
)

const forever = time.Hour

func TestDeposedPrimaryNeverAcknowledgesOrGivesAStaleEnd(t *testing.T) {
	story(t, 3, func(s *script) {
		s.create(policy{}, 1, 2, 3)
		s.write("k", "before")
		// The others give broker 1 up at once, and it does not know.
		s.cutOff(1, forever)
		for _, other := range []int32{2, 3} {
			s.input(s.broker(other).proc, func(n *node.Node) { n.Unreachable(1) })
		}
		lost := s.send(1, "k", "never committed")
		s.until("another broker leads", func() bool { return s.status(2).Serving || s.status(3).Serving })
		if offset := s.write("k", "elsewhere"); offset != 1 || !s.status(1).Serving {
			s.failf("the new view wrote offset %d; broker 1 has %+v", offset, s.status(1))
		}

		latest, fetched := &outcome{}, &outcome{}
		s.input(s.broker(1).proc, func(n *node.Node) {
			n.Bounds(s.group.id, -1, func(_ *partition.Reader, err error) { *latest = outcome{answered: true, err: err} })
			n.Fetch([]node.FetchPart{{ID: s.group.id, Offset: 2, LeaderEpoch: -1, MaxBytes: 1}}, 1, 0, func(f []node.Fetched) {
				*fetched = outcome{answered: true, err: f[0].Err}
			})
		})
		s.cutOff(1, 0)
		for _, o := range []*outcome{lost, latest, fetched} {
			s.expect(o, protocol.NotLeaderOrFollower)
		}
		s.settle()
	})
}

func TestCopiedDirectoryIsNoticedWithoutAFlag(t *testing.T) {
	story(t, 3, func(s *script) {
		s.create(policy{}, 1, 2, 3)
		s.write("k", "in the copy")
		// The copy is taken during a run, so its start count is the latest.
		b, old := s.broker(2), s.group.replicas[2].member
		backup := b.fs.Clone()
		s.cutOff(3, forever)
		s.write("k", "on 1 and 2 only")

		s.stop(2)
		b.fs = backup
		s.groups.forget(2)
		s.begin(2)
		s.until("broker 2 has given up its vote", func() bool { return s.group.replicas[2] != nil && s.group.replicas[2].member != old })
		s.stop(1)
		s.cutOff(3, 0)
		s.runFor(10 * time.Second)
		for _, id := range []int32{2, 3} {
			if s.status(id).Serving && s.stored(id)["k"] != "on 1 and 2 only" {
				s.failf("broker %d leads without the record", id)
			}
		}
		s.begin(1)
		s.settle()
	})
}

func TestWipedReplicaDoesNotVoteWhileTheOtherHolderIsAway(t *testing.T) {
	story(t, 3, func(s *script) {
		s.create(policy{}, 1, 2, 3)
		s.write("k", "everywhere")
		s.cutOff(3, forever)
		s.write("k", "on 1 and 2 only")
		s.cutOff(3, 0)
		s.cutOff(1, forever)
		s.wipeAndStop(2)
		s.begin(2)
		s.runFor(10 * time.Second)
		if why := s.group.replicas[3].replica.Obstacle(); s.status(3).Serving || s.status(2).Serving {
			s.failf("the partition is served without its last record (%s)", why)
		}
		s.cutOff(1, 0)
		s.settle()
		if got := s.stored(2)["k"]; got != "on 1 and 2 only" {
			s.failf("the wiped broker has %q", got)
		}
	})
}

func TestPartitionWithoutAMajoritySaysWhy(t *testing.T) {
	story(t, 3, func(s *script) {
		s.create(policy{}, 1, 2, 3)
		s.write("k", "v")
		s.stop(2)
		s.stop(3)
		s.until("broker 1 has stepped down", func() bool { return s.status(1).Role == vr.ViewChange })
		o := s.send(1, "k", "v")
		if s.expect(o, protocol.NotLeaderOrFollower); !strings.Contains(o.err.Error(), "brokers [2 3] are unreachable") {
			s.failf("the error does not say why: %v", o.err)
		}
	})
}

func TestOldOrMissingMetadataDeletesNothing(t *testing.T) {
	story(t, 3, func(s *script) {
		s.create(policy{}, 1, 2)
		s.do(metadata.Reassign{Topic: s.topic.id, Replicas: []int32{1, 2, 3}})
		s.fill("k")
		s.settle()
		s.runFor(3 * time.Second) // for a checkpoint, after which the journal cannot bring the folder back
		member := s.group.replicas[3].member

		// Broker 3 starts with no metadata at all, and then replays a history in
		// which the partition was placed elsewhere.
		s.stop(3)
		s.broker(3).fs.RemoveAll("topics/" + metadata.TopicName)
		s.cutOff(3, 3*time.Second)
		s.begin(3)
		s.runFor(2 * time.Second)
		if n := s.broker(3).proc.node; n.Image().Next() != 0 || len(n.LocalReplicas()) != 1 {
			s.failf("broker 3 has applied %d records and has %v", n.Image().Next(), n.LocalReplicas())
		}
		s.settle()
		if now := s.group.replicas[3].member; now != member {
			s.failf("the replica was %v, and is now %v", member, now)
		}
	})
}

func TestPartitionWorksWithoutTheMetadataGroup(t *testing.T) {
	story(t, 5, func(s *script) {
		s.create(policy{}, 3, 4, 5)
		s.write("k", "v")
		s.settle()
		for _, id := range []int32{1, 2, 3} {
			s.stop(id)
		}
		s.crash(s.broker(4), true)
		s.begin(4)
		if offset := s.write("k", "with two of five brokers"); offset != 1 {
			s.failf("wrote offset %d", offset)
		}
	})
}

func TestMoveBeforeTheFoundersHaveStartedFinishes(t *testing.T) {
	story(t, 5, func(s *script) {
		s.stop(4)
		s.stop(5)
		s.create(policy{}, 1, 4, 5)
		s.do(metadata.Reassign{Topic: s.topic.id, Replicas: []int32{1, 2, 3}})
		s.begin(4)
		s.begin(5)
		s.write("k", "v")
		s.settle()
	})
}

func TestFounderThatHasSleptThroughMovesStillVotes(t *testing.T) {
	for name, goals := range map[string][][]int32{"leaving": {{1}}, "back in the goal": {{1}, {1, 2, 5}}} {
		t.Run(name, func(t *testing.T) {
			story(t, 5, func(s *script) {
				s.stop(5)
				s.create(policy{}, 1, 2, 5)
				s.write("k", "v")
				// Once a move has settled, the placement no longer lists the founders.
				s.do(metadata.Reassign{Topic: s.topic.id, Replicas: []int32{1, 5, 2}})
				s.until("the move has settled", func() bool {
					p := s.broker(1).proc.node.Image().TopicByID(s.topic.id).Partitions[0]
					return p.Version == 2 && !p.Moving
				})
				s.stop(2)
				for _, goal := range goals {
					s.do(metadata.Reassign{Topic: s.topic.id, Replicas: goal})
				}
				s.begin(5)
				s.write("k", "with brokers 1 and 5")
				s.begin(2)
				s.settle()
			})
		})
	}
}

func TestPreferredReplicaCanBeElectedAsSoonAsItIsListedInSync(t *testing.T) {
	story(t, 3, func(s *script) {
		s.create(policy{}, 1, 2, 3)
		s.write("k", "v")
		s.stop(1)
		s.write("k", "without broker 1")
		primary := s.broker(s.leader()).proc
		s.begin(1)
		for end := s.now + writeBound; len(primary.node.Leadership(primary.node.Image().TopicByID(s.topic.id))[0].InSync) < 3; s.runFor(100 * time.Microsecond) {
			if s.now > end {
				s.failf("broker 1 is never in sync: %v", s.group)
			}
		}
		o := &outcome{}
		s.input(primary, func(n *node.Node) {
			n.ElectPreferred(s.group.id, writeBound, func(err error) { *o = outcome{answered: true, err: err} })
		})
		if s.expect(o, protocol.None); s.leader() != 1 {
			s.failf("broker 1 does not lead: %v", s.group)
		}
	})
}

func TestEveryCutOfThreeBrokersThatLeavesAPairEndsWithWrites(t *testing.T) {
	links := [][2]int32{{1, 2}, {2, 1}, {1, 3}, {3, 1}, {2, 3}, {3, 2}}
	story(t, 3, func(s *script) {
		s.create(policy{}, 1, 2, 3)
		for cuts := range 1 << len(links) {
			if cuts&0b11 != 0 && cuts&0b1100 != 0 && cuts&0b110000 != 0 {
				continue
			}
			for i, l := range links {
				s.cut(l[0], l[1], forever*time.Duration(cuts>>i&1))
			}
			s.runFor(2 * time.Second)
			s.write("k", "v")
			view := s.status(s.leader()).Promise.View
			if s.runFor(3 * time.Second); s.status(s.leader()).Promise.View != view {
				s.failf("views keep changing under the cuts %06b", cuts)
			}
		}
	})
}

// A link that fails one way counts as down both ways, so vr's exhaustive test of
// symmetric cuts covers the elections. This one samples what leads up to them.
func TestOneWayCutsOfFiveBrokersEndWithWrites(t *testing.T) {
	story(t, 5, func(s *script) {
		s.create(policy{}, 1, 2, 3, 4, 5)
		for range 20 {
			for _, from := range s.brokers {
				for _, to := range s.brokers {
					s.cut(from.id, to.id, pick(s.rng, 0, forever))
				}
			}
			// One broker, no more, is sure to reach a majority.
			some := s.rng.Perm(5)
			s.cutBoth(int32(some[0]+1), int32(some[1]+1), 0)
			s.cutBoth(int32(some[0]+1), int32(some[2]+1), 0)
			s.runFor(2 * time.Second)
			s.write("k", "v")
		}
	})
}

func TestShutdownHandsOverWithoutWaitingForATimeout(t *testing.T) {
	story(t, 3, func(s *script) {
		s.create(policy{}, 1, 2, 3)
		s.write("k", "v")
		last := s.status(1).Last
		inFlight, stopped := s.send(1, "k", "in flight"), false
		for s.status(1).Last == last {
			s.runFor(10 * time.Microsecond)
		}
		p := s.broker(1).proc
		p.onStopped = func() {
			if stopped = true; !s.status(2).Serving && !s.status(3).Serving {
				s.failf("broker 1 stopped before anybody took over")
			}
		}
		for _, successor := range []int32{2, 3} { // whose View block then commits well after its view starts
			s.broker(successor).slowBy, s.broker(successor).slowUntil = 20*time.Millisecond, forever
		}
		s.input(p, (*node.Node).Shutdown)
		s.expect(inFlight, protocol.None)
		if s.runFor(200 * time.Millisecond); !stopped {
			s.failf("broker 1 is still running")
		}
	})
}

func TestStalledDiskLosesItsPrimaries(t *testing.T) {
	story(t, 3, func(s *script) {
		s.create(policy{}, 1, 2, 3)
		s.write("k", "v")
		s.broker(1).slowBy, s.broker(1).slowUntil = 1000*forever, forever
		s.send(1, "k", "v")
		s.until("another broker leads", func() bool { return s.status(2).Serving || s.status(3).Serving })
		s.write("k", "v")
	})
}

func TestPrimaryAcknowledgesOnlySoMuchThatItHasNotSynced(t *testing.T) {
	story(t, 3, func(s *script) {
		s.create(policy{}, 1, 2, 3)
		// The second time shows that a sync gives all the room back.
		for range 2 {
			s.write("k", "v")
			s.settle()
			b := s.broker(1)
			b.slowBy, b.slowUntil = 3*time.Second, s.now+time.Second
			synced, acked := s.status(1).Synced, 0
			for acked < 30 && s.await(s.send(1, "k", s.noise(7000))).err == nil && s.status(1).Synced == synced {
				acked++
			}
			if acked != 9 || s.status(1).Synced == synced {
				s.failf("broker 1 acknowledged %d batches of 7,000 bytes without its disk, want the 9 that reach 60,000 and then a sync", acked)
			}
		}
	}, wholeSegments, func(c *node.Config) { c.UnsyncedBytes = 60_000 })
}

func TestIdleGroupsAreSilent(t *testing.T) {
	story(t, 3, func(s *script) {
		s.create(policy{}, 1, 2, 3)
		s.write("k", "v")
		s.settle()
		s.runFor(5 * time.Second)
		messages, steps := s.net.messages, s.broker(1).fs.Steps()
		if s.runFor(time.Minute); s.net.messages != messages || s.broker(1).fs.Steps() != steps {
			s.failf("an idle minute cost %d messages and %d disk calls", s.net.messages-messages, s.broker(1).fs.Steps()-steps)
		}
	})
}

func TestLastLeaderIsNamedForFiveSeconds(t *testing.T) {
	story(t, 3, func(s *script) {
		s.create(policy{}, 1)
		s.settle()
		s.stop(1)
		n := s.broker(2).proc.node
		for _, want := range []int32{1, -1} {
			s.runFor(3 * time.Second)
			if got := n.Leadership(n.Image().TopicByID(s.topic.id))[0].Leader; got != want {
				s.failf("the leader is given as %d, want %d", got, want)
			}
		}
	})
}

func TestMinInSyncReplicasAboveAMajority(t *testing.T) {
	story(t, 3, func(s *script) {
		s.create(policy{configs: map[string]string{"min.insync.replicas": "3"}}, 1, 2, 3)
		s.write("k", "v")
		if s.status(2).Synced != s.status(1).Commit || s.status(3).Synced != s.status(1).Commit {
			s.failf("acknowledged before all three had synced: %v", s.group)
		}
		s.cutOff(3, forever)
		s.expect(s.send(1, "k", "v"), errcode.NotEnoughReplicasAfterAppend)
		s.expect(s.send(1, "k", "v"), errcode.NotEnoughReplicas)
	})
}

func TestBrokerOfAnotherClusterIsRefused(t *testing.T) {
	var foreign *memfs.FS
	story(t, 3, func(s *script) {
		own := s.broker(3).fs.Clone()
		if foreign != nil {
			s.stop(3)
			s.broker(3).fs = foreign
			s.groups.forget(3)
			s.broker(3).foreign = true
			s.begin(3)
			s.runFor(3 * time.Second)
			if up, reason := s.broker(1).proc.node.Status().Up, s.broker(3).proc.node.Status().Reason; slices.Contains(up, 3) || !strings.Contains(reason, "another cluster") {
				s.failf("brokers %v are up, and the stranger says %q", up, reason)
			}
		}
		foreign = own // each seed forms a cluster of its own
	})
}

func TestMinInSyncReplicasHoldsWhileAWipedReplicaRecovers(t *testing.T) {
	story(t, 3, func(s *script) {
		s.create(policy{configs: map[string]string{"min.insync.replicas": "2"}}, 1, 2)
		s.fill("k")
		s.wipeAndStop(2)
		s.begin(2)
		s.until("broker 1 goes on alone", func() bool { return s.status(1).Serving && len(s.status(1).Members.Voters) == 1 })
		s.expect(s.send(1, "k", "v"), errcode.NotEnoughReplicas)
		s.settle()
		s.write("k", "v")
	}, func(c *node.Config) { c.Window, c.SnapshotBytesPerSecond = 1024, 2000 })
}

func TestMoveFinishesThoughTheLeavingVoterIsWiped(t *testing.T) {
	story(t, 3, func(s *script) {
		s.create(policy{}, 1, 2)
		s.write("k", "v")
		// Broker 2 returns with no replica, and no reason to make one.
		s.wipeAndStop(2)
		s.do(metadata.Reassign{Topic: s.topic.id, Replicas: []int32{1, 3}})
		s.begin(2)
		s.write("k", "v")
		s.settle()
	})
}
