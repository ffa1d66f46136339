package sim

import (
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/txn"
)

var eagerCompaction = policy{compact: true, configs: map[string]string{
	"cleanup.policy": "compact", "delete.retention.ms": "1", "min.cleanable.dirty.ratio": "0.01", "segment.ms": "200",
}}

func TestReplicaThatMissedATombstoneDoesNotBringTheKeyBack(t *testing.T) {
	story(t, 3, func(s *script) {
		s.create(eagerCompaction, 1, 2, 3)
		s.write("secret", "to be deleted")
		s.write("kept", "v")
		s.settle()
		s.stop(3)
		s.write("secret", "")
		s.write("kept", "v")
		s.until("the tombstone is gone too", func() bool { return len(s.stored(1)) == 1 })

		s.begin(3)
		s.do(metadata.Reassign{Topic: s.topic.id, Replicas: []int32{3}})
		s.settle()
		if got := s.stored(s.leader()); s.leader() != 3 || !maps.Equal(got, map[string]string{"kept": "v"}) || s.counts["snapshots installed"] == 0 {
			s.failf("broker %d leads with %v, after %d snapshots", s.leader(), got, s.counts["snapshots installed"])
		}
	})
}

func TestAbsentReplicaHoldsBackCleaningOnlyForAWhile(t *testing.T) {
	story(t, 3, func(s *script) {
		s.create(eagerCompaction, 1, 2, 3)
		s.write("k", "old")
		s.settle()
		s.stop(3)
		s.write("k", "new")
		s.runFor(700 * time.Millisecond)
		if compacted, _ := s.group.replicas[1].reader().Compacted(); compacted > 1 {
			s.failf("compacted up to %d, which broker 3 lacks", compacted)
		}
		s.until("it is left behind", func() bool {
			compacted, _ := s.group.replicas[1].reader().Compacted()
			return compacted == 2
		})
	})
}

func TestViewsChangeAfterEverythingIsTrimmed(t *testing.T) {
	story(t, 3, func(s *script) {
		s.create(policy{retentionMs: 300, configs: map[string]string{"retention.ms": "300"}}, 1, 2)
		s.do(metadata.Reassign{Topic: s.topic.id, Replicas: []int32{1, 2, 3}})
		s.settle()
		s.stop(3)
		s.fill("k")
		s.until("only the last Trim blocks are left", func() bool { return s.broker(2).proc.node.LocalReplicas()[0].Size < 400 })

		// The View and Members blocks are gone, and broker 2 knows them only from
		// its checkpoint. Its one companion is the stale replica.
		s.runFor(2 * time.Second)
		s.stop(1)
		s.crash(s.broker(2), true)
		s.begin(2)
		s.begin(3)
		if offset := s.write("k", "v"); offset != 60 || s.leader() != 2 {
			s.failf("broker %d wrote offset %d", s.leader(), offset)
		}
	})
}

func TestAllThreeReplicasMendDamageAtDifferentPlaces(t *testing.T) {
	for name, p := range map[string]policy{"appended": {}, "compacted": eagerCompaction} {
		t.Run(name, func(t *testing.T) {
			story(t, 3, func(s *script) {
				s.create(p, 1, 2, 3)
				for i := range 90 {
					s.write(strings.Repeat("k", i+1), "v")
				}
				s.runFor(2 * time.Second)
				s.settle()
				for i, b := range s.brokers {
					name := s.segmentFiles(b.id)[i]
					data := contents(b, name)
					s.overwrite(b, name, len(data)/2, []byte{data[len(data)/2] ^ 1})
				}
				for _, b := range s.brokers {
					var got *node.Verified
					s.input(b.proc, func(n *node.Node) { n.Verify(s.group.id, 0, func(v node.Verified, _ error) { got = &v }) })
					s.until("it has verified", func() bool { return got != nil })
					if got.Repaired != 1 || got.Damaged != 0 || len(s.stored(b.id)) != 90 {
						s.failf("broker %d: %+v", b.id, got)
					}
				}
			})
		})
	}
}

func TestDamageThatStopsACompactionIsMendedFromThePeersResult(t *testing.T) {
	story(t, 3, func(s *script) {
		s.create(policy{compact: true}, 1, 2, 3)
		s.fill("k")
		s.settle()
		s.runFor(2 * time.Second)
		// Broker 3 meets the damage only when the others have already compacted.
		b := s.broker(3)
		b.slowBy, b.slowUntil = 300*time.Millisecond, s.now+3*time.Second
		s.flip(3, 200)
		s.setPolicy("compact")
		s.until("broker 3 has compacted", func() bool {
			compacted, _ := s.group.replicas[3].reader().Compacted()
			return compacted > 0
		})
		s.settle()
	})
}

func TestFullDisksRefuseRecordsUntilATopicIsDeleted(t *testing.T) {
	story(t, 3, func(s *script) {
		for _, b := range s.brokers {
			b.fs.SetCapacity(b.fs.Used() + 700<<10)
		}
		s.create(policy{}, 1, 2, 3)
		hog := s.topic
		var refusal error
		for i := 0; refusal == nil; i++ {
			if o := s.await(s.send(s.leader(), "k", s.noise(2000))); protocol.CodeOf(o.err) == errcode.KafkaStorageError {
				refusal = o.err
			} else if i > 1000 {
				s.failf("the disks never fill")
			}
		}
		if !strings.Contains(refusal.Error(), "full") {
			s.failf("the refusal does not name the cause: %v", refusal)
		}

		// Restarts, view changes, reads and metadata all still work.
		for _, b := range s.brokers {
			s.crash(b, true)
			s.start(b)
		}
		if len(s.stored(s.leader())) != 1 {
			s.failf("the records cannot be read")
		}
		s.create(policy{}, 1, 2, 3)
		hog.deleted = true
		s.do(metadata.DeleteTopic{ID: hog.id})
		s.write("k", "v")
		s.settle()
	})
}

func TestOneFullDiskDoesNotStopWrites(t *testing.T) {
	story(t, 3, func(s *script) {
		s.create(policy{}, 1, 2, 3)
		s.write("k", "v")
		fs := s.broker(1).fs
		fs.SetCapacity(fs.Used())
		s.fill("k")
		if !s.broker(1).proc.node.Status().DiskFull || s.leader() == 1 {
			s.failf("broker 1 still leads, or has not noticed: %v", s.group)
		}
		fs.SetCapacity(0)
		s.settle()
	})
}

func TestFullBackupFreesWhatTheGroupHasTrimmed(t *testing.T) {
	for name, c := range map[string]struct {
		segmentBytes int64
		keep         int
	}{"closed segments": {20_000, 20}, "its only segment": {0, 0}} {
		t.Run(name, func(t *testing.T) {
			story(t, 3, func(s *script) {
				fs := s.broker(3).fs
				fs.SetCapacity(fs.Used() + 1500<<10)
				s.create(policy{}, 1, 2, 3)
				for !s.full(3) {
					s.write("k", s.noise(4000))
				}
				s.runFor(time.Second)
				s.write("k", "not sent to broker 3")
				s.trim(c.keep)
				s.until("broker 3 has room", func() bool { return !s.full(3) })
				s.settle()
			}, func(cfg *node.Config) { cfg.MaxSegmentBytes = c.segmentBytes })
		})
	}
}

func TestPrimaryOrdersTheTrimThatItMadeAloneOnAFullDisk(t *testing.T) {
	story(t, 5, func(s *script) {
		fs := s.broker(3).fs
		fs.SetCapacity(fs.Used() + 1500<<10)
		s.create(policy{}, 1, 3, 2, 4, 5)
		s.write("k", "v")
		s.stop(2) // which holds back the group's Trim
		for !s.full(3) {
			s.write("k", s.noise(4000))
		}
		s.runFor(time.Second)
		s.write("k", "not sent to broker 3")
		s.trim(20)
		s.until("broker 3 has caught up", func() bool { return !s.full(3) && s.status(3).Commit == s.status(1).Commit })
		if s.size(3) > s.size(1)/2 {
			s.failf("broker 3 holds %d bytes, and broker 1 %d", s.size(3), s.size(1))
		}
		s.runFor(3 * time.Second) // for a checkpoint
		s.stop(3)
		s.begin(3)
		s.do(metadata.Reassign{Topic: s.topic.id, Replicas: []int32{3, 1, 2, 4, 5}})
		s.until("broker 3 leads", func() bool { return s.status(3).Serving })
		s.begin(2)
		s.settle()
	}, func(c *node.Config) {
		c.MaxSegmentBytes, c.LeaveBehindAfter, c.ReturnPrimariesAfter = 20_000, forever, time.Second
	})
}

// stallCompaction has a lone broker order a compaction of 150 records, which spoil keeps from finishing.
func (s *script) stallCompaction(spoil func(*script)) (compacted func() bool) {
	s.create(policy{compact: true}, 1)
	for i := range 150 {
		s.write(strings.Repeat("k", i+1), s.noise(4000))
	}
	s.runFor(3 * time.Second)
	spoil(s)
	s.setPolicy("compact,delete")
	s.runFor(3 * time.Second)
	compacted = func() bool { offset, _ := s.group.replicas[1].reader().Compacted(); return offset > 0 }
	if compacted() || s.counts["compactions"] == 0 {
		s.failf("the compaction was not ordered, or has finished")
	}
	return compacted
}

func leaveNoRoomToCompact(s *script) { s.broker(1).fs.SetCapacity(s.broker(1).fs.Used() + 300<<10) }

func TestTrimIsNotHeldUpByACompactionThatCannotFinish(t *testing.T) {
	for name, spoil := range map[string]func(*script){
		"no room": leaveNoRoomToCompact,
		"damage":  func(s *script) { s.flip(1, 1000) },
	} {
		t.Run(name, func(t *testing.T) {
			story(t, 1, func(s *script) {
				s.stallCompaction(spoil)
				s.trim(0)
				s.until("the segments are gone", func() bool { return s.size(1) < 1000 })
			})
		})
	}
}

func TestTrimMakesRoomForTheCompactionBeforeIt(t *testing.T) {
	story(t, 1, func(s *script) {
		compacted := s.stallCompaction(leaveNoRoomToCompact)
		s.trim(10)
		s.until("the rest is compacted", compacted)
		if s.settle(); s.size(1) > 50_000 {
			s.failf("ten records take %d bytes", s.size(1))
		}
	})
}

func TestTrimFreesADiskTooFullToBeginACompaction(t *testing.T) {
	story(t, 1, func(s *script) {
		s.stallCompaction(func(s *script) {
			for range 4 { // another program takes what is free, and then the reserve
				s.broker(1).fs.SetCapacity(s.broker(1).fs.Used() + 8<<10)
				s.send(1, "x", "y")
				s.runFor(time.Second)
			}
		})
		s.trim(10)
		s.until("the trimmed segments are gone", func() bool { return s.size(1) < 100_000 })
	})
}

func TestCopyThatMeetsHopelessDamageDoesNotHoldBackTheTrimThatEndsIt(t *testing.T) {
	story(t, 3, func(s *script) {
		s.create(policy{}, 1)
		s.fill("k")
		s.runFor(3 * time.Second)
		s.flip(1, 1000)
		s.do(metadata.Reassign{Topic: s.topic.id, Replicas: []int32{1, 2}})
		s.runFor(3 * time.Second)
		s.trim(0)
		s.until("broker 2 has caught up", func() bool { return s.status(2).EndOffset == 60 })
	}, func(c *node.Config) { c.Window = 1024 })
}

// The new primary's commit is lower than the old one's, so its list can end just
// where the copy stands. Every moment of the copy is tried.
func TestSnapshotGoesOnFromANewPrimary(t *testing.T) {
	for after := 5 * time.Millisecond; after < 80*time.Millisecond; after += 3 * time.Millisecond {
		story(t, 3, func(s *script) {
			s.create(policy{}, 1, 2, 3)
			s.write("k", "v")
			s.settle()
			s.stop(3)
			s.write("k", "v")
			s.trim(0)
			s.runFor(2 * time.Second)
			for range 5 {
				s.write("k", "v")
			}
			s.runFor(200 * time.Millisecond)
			s.write("k", "broker 2 has not heard that this is committed")
			s.stop(2)
			s.begin(3)
			s.runFor(after)
			s.stop(1)
			s.begin(2)
			s.write("k", "v")
		}, wholeSegments, func(c *node.Config) { c.Window = 4 })
	}
}

func TestSnapshotsFinishOnALinkSlowerThanTheirLimit(t *testing.T) {
	story(t, 2, func(s *script) {
		for range 20 {
			s.create(policy{}, 1)
			for range 20 {
				s.write("k", s.noise(900))
			}
		}
		s.net.rate = 16 << 10
		for _, t := range s.topics {
			s.submit(metadata.Reassign{Topic: t.id, Replicas: []int32{1, 2}}, func() {})
		}
		s.runFor(time.Second)
		s.settle()
	}, wholeSegments, func(c *node.Config) { c.Window, c.SnapshotBytesPerSecond = 4096, 64<<10 })
}

func TestDamageInAnOldBlockCostsNoReplicaAtStart(t *testing.T) {
	story(t, 3, func(s *script) {
		s.create(policy{}, 1)
		s.fill("k")
		s.runFor(3 * time.Second)
		s.write("k", "after the checkpoint")
		s.write("k", "after the checkpoint")
		s.stop(1)
		s.flip(1, 10) // in the first block's header
		s.begin(1)
		if offset := s.write("k", "v"); offset != 62 {
			s.failf("wrote offset %d", offset)
		}
	}, wholeSegments)
}

func TestFullDiskTakesBackWhatTheJournalHasGrownBy(t *testing.T) {
	story(t, 1, func(s *script) {
		b := s.broker(1)
		b.fs.SetCapacity(b.fs.Used() + 1500<<10)
		s.create(policy{}, 1)
		for s.leader(); !s.full(1); {
			s.await(s.send(1, "k", s.noise(4000)))
		}
		grown := len(filesEnding(b, ".jnl"))
		s.until("there is room again", func() bool { return !s.full(1) })
		if now := len(filesEnding(b, ".jnl")); now >= grown {
			s.failf("the journal had %d files, and has %d", grown, now)
		}
	}, func(c *node.Config) { c.Store.CheckpointBytes, c.Store.CheckpointInterval = 1<<30, forever })
}

func TestFullBackupCostsItsPrimaryNoReads(t *testing.T) {
	story(t, 3, func(s *script) {
		s.create(policy{}, 1, 2, 3)
		s.write("k", "v")
		s.broker(3).fs.SetCapacity(s.broker(3).fs.Used())
		s.fill("k")
		s.runFor(10 * time.Second)
		tasks := s.broker(1).proc.started
		if s.runFor(20 * time.Second); s.broker(1).proc.started != tasks || s.status(3).EndOffset == s.status(1).EndOffset {
			s.failf("the primary ran %d tasks for a backup at offset %d", s.broker(1).proc.started-tasks, s.status(3).EndOffset)
		}
	})
}

func TestOnlyVoterTakesASnapshotFromALearner(t *testing.T) {
	story(t, 5, func(s *script) {
		s.create(policy{}, 1, 2, 3)
		s.write("k", "v")
		s.settle()
		s.stop(3)
		s.fill("k")
		s.trim(1)
		s.until("broker 3 is below the floor of 2", func() bool { return s.size(2) < 3000 })
		// Broker 2 becomes a learner as soon as 3 is back, and before that has its snapshot.
		s.do(metadata.Reassign{Topic: s.topic.id, Replicas: []int32{1, 3}})
		s.begin(3)
		s.until("broker 2 is a learner", func() bool { return len(s.status(2).Members.Voters) == 2 })
		if s.status(3).EndOffset > 1 {
			s.failf("broker 3 has caught up too soon")
		}
		s.wipeAndStop(1)
		s.begin(1)
		if offset := s.write("k", "v"); offset != 61 {
			s.failf("wrote offset %d", offset)
		}
	}, func(c *node.Config) { c.Window, c.SnapshotBytesPerSecond = 1024, 200 })
}

func TestSnapshotThatDoesNotFitLeavesTheDiskToOthers(t *testing.T) {
	story(t, 3, func(s *script) {
		s.create(eagerCompaction, 1, 2, 3)
		rewrite := func() {
			for i := range 150 {
				s.write(strings.Repeat("k", i+1), s.noise(4000))
			}
			s.runFor(3 * time.Second)
		}
		rewrite()
		s.stop(3)
		rewrite()
		fs := s.broker(3).fs
		fs.SetCapacity(fs.Used() + 400<<10)
		s.begin(3)
		s.runFor(time.Minute)

		s.create(policy{}, 1, 2, 3)
		s.write("k", "v")
		s.until("broker 3 takes the other topic's records", func() bool { return s.status(3).EndOffset == 1 })
		if s.counts["snapshots installed"] > 0 {
			s.failf("the snapshot fitted after all")
		}
		fs.SetCapacity(0)
		s.settle()
	}, wholeSegments, func(c *node.Config) { c.Window = 64 << 10 })
}

func TestDamagedCoordinatorAnswersWithACodeThatClientsRetry(t *testing.T) {
	story(t, 1, func(s *script) {
		b, created := s.broker(1), &outcome{}
		s.input(b.proc, func(n *node.Node) {
			n.EnsureCoordinatorTopic(metadata.TransactionsTopic, writeBound, func(err error) { *created = outcome{answered: true, err: err} })
		})
		s.expect(created, protocol.None)
		initProducer := func() *outcome {
			o, req := &outcome{}, &kmsg.InitProducerIDRequest{TransactionalID: new("id"), TransactionTimeoutMillis: 1000}
			s.input(b.proc, func(n *node.Node) {
				n.Transaction("id", func(c *txn.Coordinator, err error) {
					if err != nil {
						*o = outcome{answered: true, err: err}
						return
					}
					c.InitProducerID(0, req, func(_ *kmsg.InitProducerIDResponse, err error) { *o = outcome{answered: true, err: err} })
				})
			})
			return o
		}
		s.runFor(time.Second)
		s.expect(initProducer(), protocol.None)
		s.runFor(3 * time.Second)
		s.stop(1)
		files := filesEnding(b, ".seg")
		name := files[slices.IndexFunc(files, func(f string) bool { return strings.Contains(f, metadata.TransactionsTopic) })]
		data := contents(b, name)
		s.overwrite(b, name, len(data)-1, []byte{^data[len(data)-1]})
		s.begin(1)
		s.runFor(time.Second)
		s.expect(initProducer(), errcode.CoordinatorNotAvailable)
	}, func(c *node.Config) { c.Coordinators.Partitions = 1 })
}

func TestLoneBrokerSaysThatItsMetadataIsDamaged(t *testing.T) {
	story(t, 1, func(s *script) {
		s.create(policy{}, 1)
		s.runFor(3 * time.Second)
		s.stop(1)
		b := s.broker(1)
		name := filesEnding(b, ".seg")[0]
		data := contents(b, name)
		s.overwrite(b, name, len(data)-1, []byte{^data[len(data)-1]})
		s.begin(1)
		s.runFor(time.Second)

		synced, described := &outcome{}, &outcome{}
		s.input(b.proc, func(n *node.Node) {
			n.Submit(metadata.Sync{}, time.Second, func(r metadata.Result) { *synced = outcome{answered: true, err: r.Err} })
			n.Describe(node.MetadataID, func(_ node.PartitionStatus, err error) { *described = outcome{answered: true, err: err} })
		})
		s.expect(synced, errcode.KafkaStorageError)
		s.expect(described, errcode.KafkaStorageError)
		if status := b.proc.node.Status(); status.Ready || !strings.Contains(status.Reason, "damaged") {
			s.failf("the broker's status is %+v", status)
		}
	})
}
