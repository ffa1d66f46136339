package kafkaapi

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/protocol"
)

// boast returns the first bytes of a Produce that claims a length.
func boast(claimed, sent int) []byte {
	frame := refusedProduce(sent)
	binary.BigEndian.PutUint32(frame, uint32(claimed))
	return frame
}

func TestMemoryFollowsTheBytesThatHaveComeAndNotTheLength(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, dial := startServer(t, Options{})
		c, sent := dial(), 10<<10
		_, _ = c.Write(boast(100<<20, sent))
		for ; sent < 30<<20; sent *= 2 {
			if synctest.Wait(); s.memory.Used() > 4*int64(sent) {
				t.Fatalf("%d bytes hold %d", sent, s.memory.Used())
			}
			_, _ = c.Write(make([]byte, sent))
		}
	})
}

func TestFramesThatOnlyClaimALengthKeepNobodyWaiting(t *testing.T) {
	for _, claimed := range []int{1 << 20, 100 << 20} {
		synctest.Test(t, func(t *testing.T) {
			_, dial := startServer(t, Options{})
			for range 500 {
				go func() { _, _ = dial().Write(boast(claimed, 9<<10)) }()
			}
			synctest.Wait()
			began := time.Now()
			if !answered(dial(), refusedProduce(1<<20)) || !answered(dial(), refusedProduce(8<<20)) || time.Since(began) > 0 {
				t.Errorf("honest requests waited %v behind claims of %d bytes", time.Since(began), claimed)
			}
		})
	}
}

func TestFramesThatStallPartWayAreClearedWithinAMinute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, dial := startServer(t, Options{MemoryBytes: 16 << 20})
		for i := range 400 {
			go func() { _, _ = dial().Write(boast([]int{1 << 20, 100 << 20}[i%2], 20<<10)) }()
		}
		synctest.Wait()
		began := time.Now()
		if !answered(dial(), refusedProduce(1<<20)) || time.Since(began) > time.Minute {
			t.Errorf("an honest request waited %v", time.Since(began))
		}
	})
}

func TestManyLargeFramesAtOnceAllArriveWhole(t *testing.T) {
	const memory, largest = 1 << 20, 900_000
	withBroker(t, Options{MemoryBytes: memory}, func(t *testing.T, b *liveBroker) {
		b.createTopic("t")
		began := time.Now()
		var clients sync.WaitGroup
		for seed := range uint64(40) {
			clients.Go(func() {
				c, rng := b.dial(b.open), rand.New(rand.NewPCG(seed, 0))
				req := produceTo("t", 0)
				// The batch's checksum shows a byte out of place.
				req.Topics[0].Partitions[0].Records = protocol.BuildBatch([]protocol.Record{{Value: bytes.Repeat([]byte("0123456"), rng.IntN(largest/7))}}, protocol.BatchOptions{})
				for frame := frameOf(req); len(frame) > 0; {
					n, err := c.Write(frame[:min(len(frame), 1+rng.IntN(40_000))])
					if used := b.memory.Used(); err != nil || used > memory+largest/4 {
						t.Errorf("client %d: error %v, with %d bytes held", seed, err, used)
						return
					}
					frame = frame[n:]
				}
				resp := req.ResponseKind()
				if err := resp.ReadFrom(c.frame()[5:]); err != nil || codesIn(resp) != nil {
					t.Errorf("client %d: %v %v", seed, err, codesIn(resp))
				}
			})
		}
		if clients.Wait(); time.Since(began) > 0 {
			t.Errorf("only a timer ended a wait: %v", time.Since(began))
		}
	})
}

func TestATricklingOrVanishedClientTimesOut(t *testing.T) {
	withBroker(t, Options{}, func(t *testing.T, b *liveBroker) {
		b.createTopic("t")
		trickling, deaf, began := b.dial(b.open), b.dial(b.open), time.Now()
		poll := fetchFrom("t", 0)
		poll.MaxWaitMillis = 1<<31 - 1
		_, _ = deaf.Write(frameOf(poll))
		for _, err := trickling.Write(boast(1<<20, 20<<10)); err == nil && time.Since(began) < time.Hour; _, err = trickling.Write([]byte{0}) {
			time.Sleep(time.Minute)
		}
		if d := time.Since(began); d > defaultIdleTimeout+2*time.Minute {
			t.Errorf("a byte a minute kept a connection for %v", d)
		}
		if time.Sleep(defaultIdleTimeout); len(b.connections()) > 0 {
			t.Error("a fetch that is never read keeps its connection")
		}
	})
}

func TestARequestBehindALongWaitHoldsNoMemory(t *testing.T) {
	withBroker(t, Options{}, func(t *testing.T, b *liveBroker) {
		first, second := b.dial(b.open), b.dial(b.open)
		first.expect(&kmsg.FindCoordinatorRequest{CoordinatorKey: "g"})
		join := &kmsg.JoinGroupRequest{Version: 2, Group: "g", SessionTimeoutMillis: 1_800_000, RebalanceTimeoutMillis: 1_800_000, ProtocolType: "x", Protocols: []kmsg.JoinGroupRequestProtocol{{Name: "p"}}}
		first.expect(join)
		_, _ = second.Write(frameOf(join)) // waits for the first to join again
		go func() { _, _ = second.Write(refusedProduce(10 << 20)) }()
		if time.Sleep(time.Minute); b.memory.Used() != 0 {
			t.Errorf("%d bytes are held", b.memory.Used())
		}

		gone := b.dial(b.open)
		_, _ = gone.Write(frameOf(join))
		_ = gone.Close()
		if time.Sleep(linger + 2*patrolInterval); len(b.connections()) != 2 {
			t.Errorf("there are %d connections: one that was closed still counts", len(b.connections()))
		}
	})
}

func TestClientsThatNeverReadHoldNoMoreThanTheBudget(t *testing.T) {
	const memory = 8 << 20
	listACLs := &kmsg.DescribeACLsRequest{Version: 1, ResourceType: 1, ResourcePatternType: 1, Operation: 1, PermissionType: 1}
	for _, req := range []kmsg.Request{fetchFrom("t", 0), listACLs} {
		opts := enforcing
		opts.MemoryBytes, opts.Policy.Superusers = memory, []string{"ANONYMOUS"}
		withBroker(t, opts, func(t *testing.T, b *liveBroker) {
			b.createTopic("t")
			b.dial(b.open).expect(produceTo("t", 200_000))
			for i := range 100 {
				b.allow(strings.Repeat("u", 900+i), opRead, onTopic, "t")
			}
			for range 60 {
				go func() {
					for c, err := b.dial(b.open), error(nil); err == nil; {
						_, err = c.Write(frameOf(req))
					}
				}()
			}
			if time.Sleep(time.Second); b.memory.Used() > memory/2 || b.memory.Used() < memory/8 {
				t.Errorf("%T: %d bytes are held", req, b.memory.Used())
			}
			began := time.Now()
			if b.dial(b.open).expect(req); time.Since(began) > time.Minute {
				t.Errorf("%T: a client that reads waited %v", req, time.Since(began))
			}
		})
	}
}

func TestARefusalNamesItsLimit(t *testing.T) {
	withBroker(t, Options{MaxRequestBytes: 2 << 20, MaxDecompressedBytes: 1000, MaxConnections: 2}, func(t *testing.T, b *liveBroker) {
		b.createTopic("t")
		c, bomb := b.dial(b.open), produceTo("t", 0)
		bomb.Topics[0].Partitions[0].Records = protocol.BuildBatch([]protocol.Record{{Value: make([]byte, 1000)}}, protocol.BatchOptions{Codec: protocol.Gzip})
		for limit, req := range map[string]kmsg.Request{
			"max.message.bytes": produceTo("t", 1<<20), "max-decompressed-bytes": bomb,
			"max-replicas": &kmsg.CreateTopicsRequest{Version: 7, Topics: []kmsg.CreateTopicsRequestTopic{{Topic: "wide", NumPartitions: 1000, ReplicationFactor: 1}}},
		} {
			if reply := c.ask(req).AppendTo(nil); !bytes.Contains(reply, []byte(limit)) {
				t.Errorf("the reply does not name %s: %q", limit, reply)
			}
		}
		second := b.dial(b.open)
		if b.dial(b.open).isOpen() || !strings.Contains(b.logged(), "max-connections") {
			t.Errorf("the log does not name max-connections:\n%s", b.logged())
		}
		time.Sleep(time.Second) // for the log's next line
		if _, _ = second.Write(boast(2<<20+1, 0)); second.frame() != nil || !strings.Contains(b.logged(), "max-request-bytes") {
			t.Errorf("the log does not name max-request-bytes:\n%s", b.logged())
		}
	})
}

func TestAPanicEndsItsConnectionAlone(t *testing.T) {
	withBroker(t, Options{}, func(t *testing.T, b *liveBroker) {
		b.createTopic("t")
		b.lookupAPI(kmsg.ListOffsets.Int16()).scan = func(*scanner) { panic("in the reader") }
		b.lookupAPI(kmsg.ListGroups.Int16()).serve = func(c *conn, _ kmsg.Request) (kmsg.Response, error) {
			_, _ = c.reserve(1<<20), c.beginListing()
			panic("in the writer")
		}
		bystander := b.dial(b.open)
		for where, req := range map[string]kmsg.Request{"in the reader": &kmsg.ListOffsetsRequest{Version: 1}, "in the writer": &kmsg.ListGroupsRequest{}} {
			c := b.dial(b.open)
			go func() { _, _ = c.Write(append(frameOf(produceTo("t", 1)), frameOf(req)...)) }()
			if c.frame() == nil || c.frame() != nil {
				t.Errorf("%s: the request before must be answered, and then the connection end", where)
			}
			if log := b.logged(); !strings.Contains(log, where) || !strings.Contains(log, "limits_test.go") || b.memory.Used() != 0 {
				t.Errorf("%s: %d bytes are held, and the log has:\n%s", where, b.memory.Used(), log)
			}
			bystander.expect(produceTo("t", 1))
			time.Sleep(time.Second) // for the log's next line
		}
	})
}
