package pipelines

import (
	"fmt"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"
)

const (
	ledger   = "ledger"
	accounts = 4 * partitions
)

// balances start at zero, so a conserved total is zero.
type balances [accounts]int

// orders returns transfers between accounts of different partitions, and carries them out in b.
func (w *world) orders(n int, b *balances) (input []*kgo.Record) {
	for i := range n {
		from, amount := w.random.IntN(accounts), 1+w.random.IntN(1000)
		to := (from + 1 + w.random.IntN(partitions-1)) % accounts
		b[from] -= amount
		b[to] += amount
		input = append(input, &kgo.Record{Topic: inputTopic, Partition: int32(i % partitions), Value: fmt.Append(nil, from, to, amount)})
	}
	return input
}

// transfer books each order as two entries, keyed by the order's place in the input.
func transfer(_ *worker, in []*kgo.Record) (out []*kgo.Record, committed func(), err error) {
	for _, order := range in {
		var from, to, amount int
		if _, err := fmt.Sscan(string(order.Value), &from, &to, &amount); err != nil {
			return nil, nil, err
		}
		for account, change := range map[int]int{from: -amount, to: amount} {
			out = append(out, &kgo.Record{
				Topic: ledger, Partition: int32(account % partitions), Key: fmt.Append(nil, order.Partition, order.Offset), Value: fmt.Append(nil, account, change),
			})
		}
	}
	return out, func() {}, nil
}

// requireBalances has a reader catch up with a ledger that is at rest.
func (w *world) requireBalances(r *reader, orders int, want balances) {
	w.t.Helper()
	w.must(r.catchUp(w.ctx))
	var got balances
	total := 0
	for _, entry := range r.records {
		var account, change int
		_, err := fmt.Sscan(string(entry.Value), &account, &change)
		w.must(err)
		got[account] += change
		total += change
	}
	if total != 0 || got != want || len(r.records) != 2*orders {
		w.t.Fatalf("%d entries with total %d and balances %v, want %d with total 0 and %v", len(r.records), total, got, 2*orders, want)
	}
}

// requireWholeTransfers checks a ledger that is being written. Both entries of a transfer
// are stored before either is visible, so catching up once more finds the other of each.
func (w *world) requireWholeTransfers(r *reader) {
	w.t.Helper()
	w.must(r.catchUp(w.ctx))
	seen := len(r.records)
	w.must(r.catchUp(w.ctx))
	entries := map[string]int{}
	for _, entry := range r.records {
		entries[string(entry.Key)]++
	}
	for _, entry := range r.records[:seen] {
		if n := entries[string(entry.Key)]; n != 2 {
			w.t.Fatalf("the transfer at partition and offset %s has %d entries", entry.Key, n)
		}
	}
}

func TestTransfersConserveTheTotal(t *testing.T) {
	t.Parallel()
	inEach(t, func(w *world) {
		w.CreateTopic(inputTopic, partitions, 3)
		w.CreateTopic(ledger, partitions, 3)
		const perRound = 200
		var want balances
		f, follower := w.startFleet(15, func() transform { return transfer }), w.read(ledger)
		for round := range rounds() {
			f.round(w.orders(perRound, &want), func() { w.requireWholeTransfers(follower) })
			newcomer := w.read(ledger)
			w.requireBalances(follower, (round+1)*perRound, want)
			w.requireBalances(newcomer, (round+1)*perRound, want)
			newcomer.Close()
		}
		f.requireFaults(follower)
	}, older, kip890)
}
