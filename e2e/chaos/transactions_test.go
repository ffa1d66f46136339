//go:build linux

package chaos

import (
	"cmp"
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/kversion"

	"github.com/viewlog/viewlog/e2e/internal/history"
)

// doubts notices a request that got no answer, and so may still arrive.
type doubts struct{ atomic.Bool }

func (d *doubts) OnBrokerE2E(_ kgo.BrokerMetadata, _ int16, e2e kgo.BrokerE2E) {
	if e2e.Err() != nil {
		d.Store(true)
	}
}

func beforeKIP890() kgo.Opt {
	versions := kversion.Stable()
	for key, version := range map[kmsg.Key]int16{kmsg.Produce: 10, kmsg.InitProducerID: 4, kmsg.EndTxn: 3} {
		versions.SetMaxKeyVersion(key.Int16(), version)
	}
	return kgo.MaxVersions(versions)
}

// transactor commits most of its transactions and aborts the rest. An older one takes a new epoch after any
// request in doubt, as docs/transactions.md asks of it; KIP-890 has to be safe without that.
func transactor(older bool) func(*worker) error {
	return func(wk *worker) error {
		var doubt doubts
		options := []kgo.Opt{kgo.TransactionalID(wk.name), kgo.TransactionTimeout(wk.stretch(transactionTimeout))}
		if older {
			options = append(options, beforeKIP890(), kgo.WithHooks(&doubt))
		}
		return wk.withClient(func(client *kgo.Client) error {
			for wk.pause(50 * time.Millisecond) {
				if doubt.Load() {
					return errors.New("a request may still be on its way")
				}
				var sends []history.Send
				for range 1 + wk.random.IntN(6) {
					sends = append(sends, wk.newSend(pick(wk.random, events, events, table, wide).anyLog(wk.random)))
				}
				err := wk.transact(client, client.BeginTransaction, sends, func(ctx context.Context, how kgo.TransactionEndTry) (bool, error) {
					return bool(how), client.EndTransaction(ctx, how)
				})
				if err != nil {
					return err
				}
			}
			return wk.ctx.Err()
		}, options...)
	}
}

// pipeline copies events exactly once, by committing its group's offsets with its output.
func pipeline(wk *worker) error {
	session, err := kgo.NewGroupTransactSession(wk.options(append(groupOptions(pipelineGroup),
		kgo.TransactionalID(wk.name), kgo.TransactionTimeout(wk.stretch(transactionTimeout)))...)...)
	if err != nil {
		wk.fail(err)
		return err
	}
	defer wk.closeWithLife(session.Close)()
	for wk.pause(50 * time.Millisecond) {
		var sends []history.Send
		for r := range wk.poll(session.Client()).RecordsAll() {
			s := wk.newSend(copies.anyLog(wk.random))
			s.Source = seen(r, wk.now()).ID
			sends = append(sends, s)
		}
		if len(sends) > 0 {
			if err := wk.transact(session.Client(), session.Begin, sends, session.End); err != nil {
				return err
			}
		}
	}
	return wk.ctx.Err()
}

// transact runs one transaction. After an error the client is not to be used again.
func (wk *worker) transact(client *kgo.Client, begin func() error, sends []history.Send, end func(context.Context, kgo.TransactionEndTry) (committed bool, err error)) error {
	if err := begin(); err != nil {
		return err
	}
	id, verdicts := wk.nextID(), make(chan error, len(sends))
	for _, s := range sends {
		s.Transaction, s.Stream = id, id
		client.Produce(wk.ctx, kafkaRecord(s), func(r *kgo.Record, err error) {
			wk.recorded.noteSends(wk.settle(s, r.Offset, err))
			verdicts <- err
		})
	}
	var err error
	for range sends {
		err = cmp.Or(err, <-verdicts)
	}
	outcome, commit := history.Transaction{Outcome: history.Refused}, err == nil && wk.random.IntN(5) > 0
	// The pause gives readers time to see what they must not, and faults time to find a transaction open.
	if wk.pause(10 * time.Millisecond); commit {
		outcome = history.Transaction{Outcome: history.Unknown, Asked: wk.now()}
	}
	committed, endErr := end(wk.ctx, kgo.TransactionEndTry(commit))
	if endErr == nil && committed {
		outcome.Outcome = history.Done
		wk.successes.Add(1)
	} else if endErr == nil {
		outcome.Outcome = history.Refused
	}
	wk.recorded.note(func(h *history.History) { h.Transactions[id] = outcome })
	return cmp.Or(err, endErr)
}
