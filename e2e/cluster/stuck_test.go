package cluster

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"io"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/internal/server"
	"github.com/viewlog/viewlog/protocol"
)

// narrowConn carries 100 KiB a second while narrow is set.
type narrowConn struct {
	net.Conn
	narrow *atomic.Bool
}

func (c narrowConn) Write(p []byte) (int, error) {
	if c.narrow.Load() {
		time.Sleep(time.Duration(len(p)) * time.Second / (100 << 10))
	}
	return c.Conn.Write(p)
}

// stuckCluster has broker 1, with 2 MiB for requests, lead the topics "well" and "stuck".
// The only other live voter of "stuck" is a minute behind, until narrow is cleared.
func stuckCluster(t *testing.T) (c *Cluster, narrow *atomic.Bool) {
	t.Helper()
	t.Cleanup(func() { time.Sleep(time.Minute) }) // for the writes that sleep
	c, narrow = Start(t, Options{Brokers: 3, InMemory: true, Logger: slog.New(slog.DiscardHandler)}), new(atomic.Bool)
	cfg := &c.member(1).config
	dial := cfg.Dial
	cfg.Limits.RequestMemoryBytes = 2 << 20
	cfg.Dial = func(ctx context.Context, network, addr string) (net.Conn, error) {
		conn, err := dial(ctx, network, addr)
		if err != nil {
			return nil, err
		}
		return narrowConn{conn, narrow}, nil
	}
	c.Restart(1)
	c.WaitReady()
	for i, brokers := range [][]int32{{1, 2, 3}, {1}} {
		create := metadata.CreateTopic{ID: metadata.TopicID{9, byte(i)}, Name: []string{"stuck", "well"}[i], Partitions: -1, ReplicationFactor: -1, Assignment: [][]int32{brokers}}
		r, err := server.Ask(t.Context(), c.member(1).broker, func(n *node.Node, reply func(metadata.Result)) { n.Submit(create, time.Minute, reply) })
		if err != nil || r.Err != nil || c.Leader(create.Name, 0) != 1 {
			t.Fatal("broker 1 does not lead", create.Name, err, r.Err)
		}
	}
	c.Crash(3)
	for range 24 {
		requireProduce(t, c, protocol.None, noiseFor("stuck", 250<<10, protocol.BatchOptions{}))
	}
	narrow.Store(true)
	c.Restart(3)
	time.Sleep(3 * time.Second)
	c.Crash(2)
	return c, narrow
}

func noiseFor(topic string, size int, opts protocol.BatchOptions) kmsg.ProduceRequestTopic {
	value := make([]byte, size)
	_, _ = rand.Read(value)
	batch := protocol.BuildBatch([]protocol.Record{{Timestamp: time.Now().UnixMilli(), Value: value}}, opts)
	return kmsg.ProduceRequestTopic{Topic: topic, Partitions: []kmsg.ProduceRequestTopicPartition{{Records: batch}}}
}

// produceAndLeave sends broker 1 a request on a connection of its own, and returns the first topic's code.
func produceAndLeave(c *Cluster, topics ...kmsg.ProduceRequestTopic) (protocol.ErrorCode, error) {
	conn, err := c.Dial(context.Background(), "tcp", c.Addr(1))
	if err != nil {
		return 0, err
	}
	defer func() { _ = conn.Close() }()
	_ = conn.SetDeadline(time.Now().Add(4 * time.Second))
	req := &kmsg.ProduceRequest{Version: 7, Acks: -1, TimeoutMillis: 1000, Topics: topics}
	if _, err := conn.Write(kmsg.NewRequestFormatter().AppendRequest(nil, req, 1)); err != nil {
		return 0, err
	}
	head := make([]byte, 8)
	if _, err := io.ReadFull(conn, head); err != nil {
		return 0, err
	}
	body := make([]byte, binary.BigEndian.Uint32(head)-4)
	if _, err := io.ReadFull(conn, body); err != nil {
		return 0, err
	}
	resp := &kmsg.ProduceResponse{Version: 7}
	if err := resp.ReadFrom(body); err != nil {
		return 0, err
	}
	return protocol.ErrorCode(resp.Topics[0].Partitions[0].ErrorCode), nil
}

func requireProduce(t *testing.T, c *Cluster, want protocol.ErrorCode, topic kmsg.ProduceRequestTopic) {
	t.Helper()
	if code, err := produceAndLeave(c, topic); err != nil || code != want {
		t.Fatalf("a batch for %s gets %v and error %v, want %v", topic.Topic, code, err, want)
	}
}

func TestStuckPartitionLeavesMemoryToOthers(t *testing.T) {
	var plain protocol.BatchOptions
	// Most of each request is for the healthy topic, but its frame is held whole.
	send := func(c *Cluster) {
		_, _ = produceAndLeave(c, noiseFor("stuck", 10, plain), noiseFor("well", 100<<10, plain))
	}
	for name, flood := range map[string]func(*Cluster){
		"retries": func(c *Cluster) {
			for range 20 {
				send(c)
			}
		},
		"burst": func(c *Cluster) {
			var clients sync.WaitGroup
			for range 20 {
				clients.Go(func() { send(c) })
			}
			clients.Wait()
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				c, narrow := stuckCluster(t)
				// While little waits, nothing is refused.
				for range 4 {
					requireProduce(t, c, errcode.RequestTimedOut, noiseFor("stuck", 10, plain))
				}
				flood(c)
				requireProduce(t, c, protocol.None, noiseFor("well", 500<<10, plain))
				sequence := func(n int32) kmsg.ProduceRequestTopic {
					return noiseFor("stuck", 10, protocol.BatchOptions{Idempotent: true, ProducerID: 7, BaseSequence: n})
				}
				requireProduce(t, c, errcode.NotEnoughReplicas, sequence(0))

				narrow.Store(false)
				for end := time.Now().Add(time.Minute); ; time.Sleep(time.Second) {
					if code, err := produceAndLeave(c, noiseFor("stuck", 10, plain)); err == nil && code == protocol.None {
						break
					} else if time.Now().After(end) {
						t.Fatalf("the partition does not recover: %v, %v", code, err)
					}
				}
				requireProduce(t, c, errcode.OutOfOrderSequenceNumber, sequence(1))
				requireProduce(t, c, protocol.None, sequence(0))
				requireProduce(t, c, protocol.None, sequence(1))
			})
		})
	}
}
