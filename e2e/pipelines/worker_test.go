package pipelines

import (
	"context"
	"encoding/binary"
	"net"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/e2e/cluster"
)

const (
	inputTopic = "input"
	group      = "workers"
)

// A transform turns a worker's polled records into its output. It may hold state, which it
// changes only in committed.
type transform func(wk *worker, in []*kgo.Record) (out []*kgo.Record, committed func(), err error)

// A worker is one life of a consume-transform-produce process.
type worker struct {
	*kgo.GroupTransactSession
	host   *cluster.Host
	ctx    context.Context
	cancel context.CancelFunc
	// options suit further clients of the same process.
	options []kgo.Opt
}

// newWorker calls sent, from any goroutine, after each request that the worker has written.
func (w *world) newWorker(id string, timeout time.Duration, sent func(*worker, kmsg.Key)) (*worker, error) {
	wk := &worker{host: w.NewHost()}
	wk.ctx, wk.cancel = context.WithCancel(w.ctx)
	wk.options = w.options(kgo.WithContext(wk.ctx), kgo.Dialer(wk.host.Dial))
	options := w.options(
		kgo.WithContext(wk.ctx), kgo.TransactionalID(id), kgo.TransactionTimeout(timeout), kgo.ConsumerGroup(group), kgo.ConsumeTopics(inputTopic),
		kgo.SessionTimeout(sessionTimeout), kgo.HeartbeatInterval(heartbeat),
		kgo.Dialer(func(ctx context.Context, network, addr string) (net.Conn, error) {
			conn, err := wk.host.Dial(ctx, network, addr)
			if err != nil {
				return nil, err
			}
			return tap{conn, func(key kmsg.Key, version int16) {
				if key == kmsg.EndTxn && w.kip890 != (version >= 5) || key == kmsg.JoinGroup && w.kip848 || key == kmsg.ConsumerGroupHeartbeat && !w.kip848 {
					w.t.Errorf("a worker sends %s v%d, which is not of its dialect", key.Name(), version)
				}
				sent(wk, key)
			}}, nil
		}))
	if w.kip848 {
		options = append(options, kgo.ServerSideBalancer())
	}
	var err error
	if wk.GroupTransactSession, err = kgo.NewGroupTransactSession(options...); err != nil {
		return nil, err
	}
	// Only closing the client releases a write whose fate it does not know.
	context.AfterFunc(wk.ctx, wk.Close)
	return wk, nil
}

// kill leaves the worker no chance to abort or to leave its group.
func (wk *worker) kill() {
	wk.host.Kill()
	wk.cancel()
}

// write begins a transaction, and returns once the brokers hold its records.
func (wk *worker) write(out []*kgo.Record) error {
	if err := wk.Begin(); err != nil {
		return err
	}
	return wk.ProduceSync(wk.ctx, out...).FirstErr()
}

// step runs one transaction, of at most limit input records.
func (wk *worker) step(work transform, limit int, end kgo.TransactionEndTry) (bool, error) {
	in := wk.PollRecords(wk.ctx, limit).Records()
	if len(in) == 0 {
		// The client recovers by itself from what a poll reports, such as a lost session.
		return false, wk.ctx.Err()
	}
	out, apply, err := work(wk, in)
	if err == nil {
		err = wk.write(out)
	}
	if err != nil {
		return false, err
	}
	committed, err := wk.End(wk.ctx, end)
	if committed {
		apply()
	}
	return committed, err
}

// tap reports requests, which franz-go writes one at a time.
type tap struct {
	net.Conn
	sent func(key kmsg.Key, version int16)
}

func (c tap) Write(frame []byte) (int, error) {
	n, err := c.Conn.Write(frame)
	if err == nil {
		c.sent(requestKind(frame))
	}
	return n, err
}

func requestKind(frame []byte) (key kmsg.Key, version int16) {
	return kmsg.Key(binary.BigEndian.Uint16(frame[4:])), int16(binary.BigEndian.Uint16(frame[6:]))
}
