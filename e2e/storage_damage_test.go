package e2e

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/cluster"
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/memfs"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/segment"
)

// damageBubble gives a test two segments, of which the first holds offsets 0 to 14.
func damageBubble(t *testing.T, opts cluster.Options, test func(*testing.T, *storage)) {
	t.Helper()
	storageBubble(t, opts, []string{"segment.bytes", smallSegment}, func(t *testing.T, s *storage) {
		s.fill(18)
		s.awaitReplicas()
		test(t, s)
	})
}

// offline changes files while all brokers are down, so that no cache hides the change.
func (s *storage) offline(change func()) {
	s.t.Helper()
	for _, id := range s.IDs() {
		s.Stop(id)
	}
	change()
	for _, id := range s.IDs() {
		s.Restart(id)
	}
	s.awaitReplicas()
}

func TestStorageSurvivesAFlippedBitInEachKindOfFile(t *testing.T) {
	t.Parallel()
	for kind, damage := range map[string]func(s *storage, id int32){
		"segment": func(s *storage, id int32) {
			s.Stop(id)
			storageFlip(s.t, s.files(id, "*.seg")[0], storageWithin(s.sent[3*id]))
		},
		"header": func(s *storage, id int32) {
			s.Stop(id)
			storageFlip(s.t, s.files(id, "*.seg")[1], func([]byte) int { return 16 })
		},
		"index": func(s *storage, id int32) {
			s.Stop(id)
			storageFlip(s.t, s.files(id, "*.idx")[0], storageMiddle)
		},
		"manifest": func(s *storage, id int32) {
			s.Stop(id)
			storageFlip(s.t, filepath.Join(s.Dir(id), fmt.Sprint("manifest.", 1+id%2)), storageMiddle)
		},
		"journal": func(s *storage, id int32) {
			// Only a crash leaves frames that the next start needs.
			for range 2 {
				// Two backups are a majority, so even the primary's disk may be behind. It would
				// then write several records in one round, and so many bytes bypass the journal.
				synctest.Wait()
				s.fill(1)
				s.awaitReplicas()
			}
			synctest.Wait()
			s.Crash(id)
			names, _ := filepath.Glob(filepath.Join(s.Dir(id), "journal", "*"))
			within, flipped := storageWithin(s.sent[s.end()-2]), 0
			for _, name := range names {
				if within(storageRead(s.t, name)) >= 0 {
					storageFlip(s.t, name, within)
					flipped++
				}
			}
			kafkaEqual(s.t, "journal files with the record", flipped, 1)
		},
	} {
		t.Run(kind, func(t *testing.T) {
			damageBubble(t, cluster.Options{}, func(t *testing.T, s *storage) {
				for _, id := range s.IDs() {
					damage(s, id)
					s.Restart(id)
					s.makePrimary(id)
					s.requireRead(s.sent)
					s.requireWhole()
					if !bytes.Equal(s.contents(id, "*.idx"), s.contents(kafkaOther(id), "*.idx")) {
						t.Errorf("broker %d's indexes are not those of the others", id)
					}
				}
			})
		})
	}
}

func TestStorageSurvivesFlippedBitsOnAllReplicas(t *testing.T) {
	t.Parallel()
	damageBubble(t, cluster.Options{}, func(t *testing.T, s *storage) {
		var original []byte
		s.offline(func() {
			original = storageRead(t, s.files(1, "*.seg")[0])
			for _, id := range s.IDs() {
				// Neighbouring blocks, so that each repair reads up to another replica's damage.
				storageFlip(t, s.files(id, "*.seg")[0], storageWithin(s.sent[5+id]))
			}
		})
		began := time.Now()
		kafkaEqual(t, "records, from fetches that never fail", s.stored(), s.sent)
		if took := time.Since(began); took > time.Second {
			t.Errorf("reading waits %v for the repair", took)
		}
		s.requireRead(s.sent)
		for _, id := range []int32{kafkaOther(s.primary()), kafkaOther(kafkaOther(s.primary()))} {
			kafkaEqual(t, "damage that verifying leaves", s.verify(id).Damaged, 0)
		}
		s.requireWhole()
		if !bytes.Equal(storageRead(t, s.files(1, "*.seg")[0]), original) {
			t.Error("the replicas agree, but not on the original bytes")
		}
	})
}

func TestStorageLookupByTimeWaitsForARepair(t *testing.T) {
	t.Parallel()
	damageBubble(t, cluster.Options{}, func(t *testing.T, s *storage) {
		s.offline(func() {})
		storageFlip(t, s.files(s.primary(), "*.seg")[0], storageWithin(s.sent[0]))
		found := s.conn().offset(storageTopic, 0)
		kafkaCode(t, "ListOffsets", found.ErrorCode, protocol.None)
		kafkaEqual(t, "offset", found.Offset, 0)
		kafkaEqual(t, "damage left for a verify to find", s.verify(s.primary()).Repaired, 0)
	})
}

func TestStorageDamageOnEveryReplicaIsAnErrorForThoseOffsetsAlone(t *testing.T) {
	t.Parallel()
	damageBubble(t, cluster.Options{}, func(t *testing.T, s *storage) {
		s.offline(func() {
			for _, id := range s.IDs() {
				storageFlip(t, s.files(id, "*.seg")[0], storageWithin(s.sent[7]))
			}
		})
		s.CreateTopic("healthy", 3, 3)
		k, healthy := s.conn(), int32(0)
		for healthy < 2 && s.Leader("healthy", healthy) != s.primary() {
			healthy++
		}
		k.store("healthy", healthy, kafkaBatch("a"))

		timed := func(req *kmsg.FetchRequest, limit time.Duration) *kmsg.FetchResponse {
			t.Helper()
			began := time.Now()
			resp := kafkaAsk[*kmsg.FetchResponse](k, req)
			kafkaCode(t, "fetch of the damaged offset", resp.Topics[0].Partitions[0].ErrorCode, errcode.KafkaStorageError)
			if took := time.Since(began); took > limit {
				t.Errorf("the fetch takes %v", took)
			}
			return resp
		}
		req := kafkaFetchRequest(storageTopic, 7)
		timed(req, 6*time.Second)
		req.Topics = append(req.Topics, kafkaFetchRequest("healthy", 0).Topics[0])
		req.Topics[1].Partitions[0].Partition = healthy
		kafkaEqual(t, "the healthy partition", kafkaValues(t, timed(req, time.Second/2).Topics[1].Partitions[0].RecordBatches), []string{"a"})

		kafkaEqual(t, "records before the damage", len(kafkaValues(t, k.fetch(kafkaFetchRequest(storageTopic, 0))[0].RecordBatches)), 7)
		after := k.fetch(kafkaFetchRequest(storageTopic, 8))[0]
		kafkaCode(t, "fetch after the damage", after.ErrorCode, protocol.None)
		kafkaEqual(t, "the record after the damage", kafkaValues(t, after.RecordBatches)[0] == s.sent[8].value, true)
		kafkaEqual(t, "damage that a verify reports", s.verify(1).Damaged, 1)
		s.put("still", "writable")
	})
}

func TestStorageRebuildsDeletedIndexes(t *testing.T) {
	t.Parallel()
	damageBubble(t, cluster.Options{Storage: cluster.Storage{ScrubInterval: 20 * time.Second}}, func(t *testing.T, s *storage) {
		var original []byte
		s.offline(func() {
			original = s.contents(1, "*.idx")
			for _, id := range s.IDs() {
				kafkaEqual(t, "index files", len(s.files(id, "*.idx")), 2)
				for _, name := range s.files(id, "*.idx") {
					storageCheck(t, os.Remove(name))
				}
			}
		})
		kafkaEqual(t, "a fetch from the middle", protocol.Batch(s.conn().fetch(kafkaFetchRequest(storageTopic, 9))[0].RecordBatches).BaseOffset(), 9)
		s.requireRead(s.sent)
		for _, id := range s.IDs() {
			kafkaEventually(t, fmt.Sprint("broker ", id, " has its indexes again"), func() bool { return bytes.HasPrefix(s.contents(id, "*.idx"), original) })
		}
	})
}

func TestStorageScrubberRepairsWhatNobodyReads(t *testing.T) {
	t.Parallel()
	damageBubble(t, cluster.Options{Storage: cluster.Storage{ScrubInterval: 5 * time.Second}}, func(t *testing.T, s *storage) {
		s.awaitSameFiles()
		original := storageRead(t, s.files(1, "*.seg")[0])
		for _, id := range s.IDs() {
			storageFlip(t, s.files(id, "*.seg")[0], storageWithin(s.sent[4*id]))
		}
		for _, id := range s.IDs() {
			kafkaEventually(t, fmt.Sprint("broker ", id, " is mended"), func() bool { return bytes.Equal(storageRead(t, s.files(id, "*.seg")[0]), original) })
		}
	})
}

func TestStorageFullDiskRefusesProducesAndResumes(t *testing.T) {
	t.Parallel()
	const capacity = 32 << 20
	disks := map[int32]*memfs.FS{}
	opts := cluster.Options{Disk: func(id int32) segment.FS {
		disks[id] = memfs.New()
		disks[id].SetCapacity(capacity)
		return disks[id]
	}}
	storageBubble(t, opts, nil, func(t *testing.T, s *storage) {
		s.put("before", "the disks filled")
		s.CreateTopic("big", 1, 3)
		produce := func(topic string, value string) kmsg.ProduceResponseTopicPartition {
			return kafkaDial(t, s.Cluster, s.Leader(topic, 0)).produce(kafkaProduceRequest(topic, 0, kafkaBatch(value)))
		}
		requireRefused := func(p kmsg.ProduceResponseTopicPartition) {
			t.Helper()
			kafkaCode(t, "produce", p.ErrorCode, errcode.KafkaStorageError)
			if !kerr.IsRetriable(kerr.ErrorForCode(p.ErrorCode)) || p.BaseOffset != -1 || !bytes.Contains([]byte(*p.ErrorMessage), []byte("full")) {
				t.Fatalf("the refusal has base offset %d and says %q", p.BaseOffset, *p.ErrorMessage)
			}
		}
		// The journal may give space back, so the disks are full only when a pause changes nothing.
		var stored int64
		fillUp := func() {
			for refusals := 0; refusals < 3; {
				if p := produce("big", s.noise(128<<10)); protocol.ErrorCode(p.ErrorCode) == protocol.NotLeaderOrFollower {
					// The disks fill one by one, and a full primary hands over to one that has room.
					refusals = 0
					time.Sleep(10 * time.Millisecond)
				} else if p.ErrorCode != 0 {
					requireRefused(p)
					refusals++
					time.Sleep(10 * time.Second)
				} else if stored, refusals = stored+1, 0; stored > capacity/(128<<10) {
					t.Fatal("the disks take more than they hold")
				}
			}
			t.Logf("disks of %d MiB are full with %d MiB of records, and %d MiB in use", capacity>>20, stored/8, disks[1].Used()>>20)
		}
		fillUp()

		stillWorks := func(retention string) {
			t.Helper()
			requireRefused(produce(storageTopic, "small"))
			s.requireRead(s.sent)
			kafkaEqual(t, "records of the big topic", int64(len(kafkaDial(t, s.Cluster, s.Leader("big", 0)).values("big"))), stored)
			s.alter("retention.ms", retention)
			kafkaEqual(t, "retention.ms", s.conn().config(storageTopic, "retention.ms"), retention)
		}
		stillWorks("86400000")
		old := kafkaProduceRequest(storageTopic, 0, kafkaBatch("small"))
		old.Version = 3
		kafkaCode(t, "produce at a version without the code", s.conn().produce(old).ErrorCode, protocol.NotLeaderOrFollower)
		for _, id := range s.IDs() {
			s.Crash(id)
			disks[id].SetCapacity(disks[id].Used()) // another program takes every last byte
		}
		for _, id := range s.IDs() {
			s.Restart(id)
		}
		s.awaitReplicas()
		fillUp()
		stillWorks("172800000")

		deleted := kafkaAsk[*kmsg.DeleteTopicsResponse](s.conn(), &kmsg.DeleteTopicsRequest{Version: 5, TopicNames: []string{"big"}})
		kafkaCode(t, "DeleteTopics", deleted.Topics[0].ErrorCode, protocol.None)
		kafkaEventually(t, "a produce succeeds", func() bool { return produce(storageTopic, "after").ErrorCode == 0 })
		s.sent = append(s.sent, storageRecord{offset: 1, value: "after"})

		// A wiped broker on such a disk starts afresh.
		s.awaitReplicas()
		s.Wipe(1)
		kafkaEqual(t, "files after a wipe", len(disks[1].Files()), 0)
		s.Restart(1)
		s.makePrimary(1)
		s.requireRead(s.sent)
	})
}

func TestStorageOneFullDiskDoesNotStopAPartition(t *testing.T) {
	t.Parallel()
	disks := map[int32]*memfs.FS{}
	opts := cluster.Options{Disk: func(id int32) segment.FS {
		disks[id] = memfs.New()
		return disks[id]
	}}
	storageBubble(t, opts, nil, func(t *testing.T, s *storage) {
		full := s.primary()
		disks[full].SetCapacity(disks[full].Used() + 6<<20)
		client := kafkaKgo(t, s.Cluster, kgo.Dialer(s.Dial), kgo.DefaultProduceTopic(storageTopic))
		for ctx := kafkaContext(t); s.end() < 200; {
			r := storageRecord{offset: s.end(), value: s.noise(storageChunk)}
			storageCheck(t, client.ProduceSync(ctx, kgo.StringRecord(r.value)).FirstErr())
			s.sent = append(s.sent, r)
		}
		if s.primary() == full {
			t.Error("the broker with the full disk is still the primary")
		}

		disks[full].SetCapacity(0)
		s.makePrimary(full)
		s.requireRead(s.sent)
	})
}
