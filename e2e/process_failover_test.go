//go:build unix

package e2e

import (
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/internal/gosource"
	"github.com/viewlog/viewlog/e2e/internal/procs"
)

const (
	killedLines = 150_000
	// The lines from heldLines on wait for the kill, however late a busy machine makes it.
	heldLines = killedLines - 10_000
)

// killPartway kills partition 0's primary once a third of the lines are acknowledged.
func killPartway(t *testing.T, c *procs.Cluster, l *ledger, primary int32, killed chan<- struct{}) {
	t.Helper()
	defer close(killed)
	l.awaitMore(t, killedLines/3)
	c.Kill(primary)
	if l.count(t) == killedLines {
		t.Fatal("the producer had finished before the kill")
	}
}

// killAllAndRestart includes the broker that died earlier, which may not have caught up yet.
func killAllAndRestart(c *procs.Cluster, dead int32) {
	c.Restart(dead)
	c.Kill(c.IDs()...)
	c.Restart(c.IDs()...)
	c.AwaitHealthy()
}

func sourceWriter(t testing.TB, c *procs.Cluster) *kafka.Writer {
	transport := &kafka.Transport{MetadataTTL: time.Second}
	w := &kafka.Writer{
		Addr: kafka.TCP(c.Addrs()...), Topic: sourceTopic, Transport: transport, Balancer: kafka.Murmur2Balancer{},
		RequiredAcks: kafka.RequireAll, BatchSize: 2000, BatchBytes: sourceBatchBytes, BatchTimeout: 5 * time.Millisecond,
		MaxAttempts: 200, WriteBackoffMin: 20 * time.Millisecond, WriteBackoffMax: 100 * time.Millisecond,
	}
	t.Cleanup(func() {
		if err := w.Close(); err != nil {
			t.Error(err)
		}
		transport.CloseIdleConnections()
	})
	return w
}

func TestProcessesKeepEveryLineFromKafkaGoThroughKills(t *testing.T) {
	t.Parallel()
	c := startWithTopic(t, sourcePartitions)
	l := newLedger(gosource.Lines(t, killedLines))
	primary := primaryOf(t, c, 0)
	w := sourceWriter(t, c)
	w.Completion = func(messages []kafka.Message, err error) {
		for _, m := range messages {
			l.note(m.Key, logPlace{int32(m.Partition), m.Offset}, err)
		}
	}
	ctx, done, killed := patientContext(t), make(chan error, 1), make(chan struct{})
	go func() {
		var err error
		for sent := 0; sent < killedLines && err == nil; {
			if sent >= heldLines {
				<-killed
			}
			messages := make([]kafka.Message, min(10_000, killedLines-sent))
			for i := range messages {
				messages[i].Key, messages[i].Value = l.record(sent)
				sent++
			}
			err = w.WriteMessages(ctx, messages...)
		}
		done <- err
	}()

	killPartway(t, c, l, primary, killed)

	if err := <-done; l.count(t) != killedLines || err != nil {
		t.Fatalf("%d of %d lines are acknowledged: %v", l.count(t), killedLines, err)
	}
	// kafka-go is not idempotent, so a batch whose reply was lost is stored again.
	t.Logf("%d lines are repeated", l.verify(t, c))
	killAllAndRestart(c, primary)
	l.verify(t, c)
}

func TestProcessesStoreEachIdempotentLineOnceThroughKills(t *testing.T) {
	t.Parallel()
	c := startWithTopic(t, sourcePartitions)
	l := newLedger(gosource.Lines(t, killedLines))
	primary := primaryOf(t, c, 0)
	killed := make(chan struct{})
	// A killed broker may end a connection before its first answer.
	wait := l.produceIdempotently(t, c, func(sent int) bool {
		if sent == heldLines {
			<-killed
		}
		return sent < killedLines
	}, kgo.AlwaysRetryEOF())

	killPartway(t, c, l, primary, killed)

	wait()
	l.verifyExactlyOnce(t, c)
	killAllAndRestart(c, primary)
	l.verifyExactlyOnce(t, c)
}

func TestProcessesLoseNothingWhenEachIsWipedInTurn(t *testing.T) {
	t.Parallel()
	const perRound = 25_000
	c := startWithTopic(t, sourcePartitions)
	l := newLedger(gosource.Lines(t, 4*perRound))
	rounds := make(chan struct{}, 4)
	wait := l.produceIdempotently(t, c, func(sent int) bool {
		if sent%perRound == 0 {
			select {
			case _, more := <-rounds:
				return more
			case <-t.Context().Done():
			}
		}
		return true
	}, kgo.AlwaysRetryEOF())
	rounds <- struct{}{}
	awaitCondition(t, "the first lines are stored", time.Millisecond, func() bool { return l.count(t) == perRound })

	for _, id := range c.IDs() {
		rounds <- struct{}{}
		c.Wipe(id)
		c.Restart(id)
		c.AwaitHealthy()
	}

	close(rounds)
	wait()
	l.verifyExactlyOnce(t, c)
}

func TestProcessHandsOverOnSIGTERMUnderLoad(t *testing.T) {
	t.Parallel()
	c := startWithTopic(t, sourcePartitions)
	l := newLedger(gosource.Lines(t, 50_000))
	var stop atomic.Bool
	wait := l.produceIdempotently(t, c, func(int) bool { return !stop.Load() })

	for range 2 {
		primary := primaryOf(t, c, 0)
		var survivors []kmsg.Requestor
		for _, id := range c.IDs() {
			if id != primary {
				survivors = append(survivors, directTo(t, c, id))
				sourceMetadata(t, survivors[len(survivors)-1]) // connects
			}
		}
		l.awaitMore(t, 20_000)

		if took := c.Terminate(primary); took > 10*time.Second {
			t.Errorf("broker %d took %v to exit", primary, took)
		}

		// After a hand-over there is nothing to wait for: the successors already lead.
		led := make([]bool, sourcePartitions)
		for _, survivor := range survivors {
			for _, p := range sourceMetadata(t, survivor).Partitions {
				led[p.Partition] = led[p.Partition] || p.Leader >= 0 && p.Leader != primary
			}
		}
		if i := slices.Index(led, false); i >= 0 {
			t.Errorf("broker %d has exited, and no other leads partition %d", primary, i)
		}
		l.awaitMore(t, 20_000)
		c.Restart(primary)
		c.AwaitHealthy()
	}

	stop.Store(true)
	wait()
	l.verifyExactlyOnce(t, c)
}
