package pipelines

import (
	"errors"
	"io"
	"slices"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"
)

// A detour is the way by which a held request at last reaches the coordinator.
type detour int

const (
	ownConnection detour = iota
	newConnection
	newCoordinator
)

// delayEndTxn runs two transactions with opposite ends, and delivers the first one's EndTxn
// in the middle of the second. It returns what is then committed, and how the delivery and
// the second end went.
func (w *world) delayEndTxn(topic string, firstEnd kgo.TransactionEndTry, via detour) (committed []string, delivery, secondEnd error) {
	w.CreateTopic(topic, partitions, 3)
	p := w.startProxy()
	client := w.newClient(kgo.Dialer(p.dial), kgo.TransactionalID(topic))
	write := func(partition int32, value string) {
		w.must(client.ProduceSync(w.ctx, &kgo.Record{Topic: topic, Partition: partition, Value: []byte(value)}).FirstErr())
	}
	w.must(client.BeginTransaction())
	write(0, "first")
	p.armed.Store(true)
	w.must(client.EndTransaction(w.ctx, firstEnd))
	held := <-p.held

	w.must(client.BeginTransaction())
	write(0, "second, before")
	if via == newCoordinator {
		old := w.TransactionCoordinator(topic)
		w.Crash(old)
		defer w.WaitReady()
		defer w.Restart(old)
	}
	if via != ownConnection {
		conn, err := w.Dial(w.ctx, "tcp", w.Addr(w.TransactionCoordinator(topic)))
		w.must(err)
		defer func() { _ = conn.Close() }()
		held.broker = conn
	}
	_, delivery = exchange(held.broker, held.frame)

	secondEnd = client.ProduceSync(w.ctx, &kgo.Record{Topic: topic, Partition: 1, Value: []byte("second, after")}).FirstErr()
	secondEnd = errors.Join(secondEnd, client.EndTransaction(w.ctx, !firstEnd && secondEnd == nil))
	return w.read(topic).values(), delivery, secondEnd
}

func TestDelayedEndTxn(t *testing.T) {
	t.Parallel()
	inEach(t, func(w *world) {
		for name, via := range map[string]detour{"own-connection": ownConnection, "new-connection": newConnection, "new-coordinator": newCoordinator} {
			for suffix, end := range map[string]kgo.TransactionEndTry{"-commit": kgo.TryCommit, "-abort": kgo.TryAbort} {
				want := []string{"second, after", "second, before"}
				if end == kgo.TryCommit {
					want = []string{"first"}
				}
				var wantDelivery error
				switch {
				case w.kip890:
				case via == ownConnection:
					wantDelivery = io.EOF
				// These are the holes that docs/transactions.md leaves open for older clients: the second transaction is torn.
				case end == kgo.TryCommit:
					want = []string{"first", "second, before"}
				default:
					want = []string{"second, after"}
				}
				got, delivery, secondEnd := w.delayEndTxn(name+suffix, end, via)
				// A client that hears of the tear may give up what it wrote after it.
				if torn := !w.kip890 && via != ownConnection; torn && secondEnd != nil && end == kgo.TryAbort {
					want = nil
				} else if !torn && secondEnd != nil {
					w.t.Errorf("%s: the second transaction fails: %v", name+suffix, secondEnd)
				}
				if !slices.Equal(got, want) || !errors.Is(delivery, wantDelivery) {
					w.t.Errorf("%s: %q is committed and the delivery ends in %v, want %q and %v", name+suffix, got, delivery, want, wantDelivery)
				}
			}
		}
	}, older, kip890)
}
