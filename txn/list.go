package txn

import (
	"cmp"
	"regexp"
	"slices"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/pattern"
	"github.com/viewlog/viewlog/protocol"
)

// Filter selects transactional ids for List. The zero value selects all.
type Filter struct {
	// A nil set leaves nothing out.
	states    map[kmsg.TransactionState]bool
	producers map[int64]bool
	pattern   *regexp.Regexp

	byDuration bool
	durationMs int64
}

// NewFilter reads the filters of a ListTransactions request, of version 0 to 2.
// It also returns the state names that it does not know, which match nothing.
// The error is INVALID_REGULAR_EXPRESSION.
func NewFilter(req *kmsg.ListTransactionsRequest) (f Filter, unknownStates []string, err error) {
	if expr := req.TransactionalIDPattern; req.Version >= 2 && expr != nil && *expr != "" {
		if f.pattern, err = pattern.Compile(*expr); err != nil {
			return Filter{}, nil, protocol.Errorf(errcode.InvalidRegularExpression, "the transactional id pattern cannot be used: %v", err)
		}
	}
	if len(req.StateFilters) > 0 {
		f.states = map[kmsg.TransactionState]bool{}
	}
	for _, name := range slices.Compact(slices.Sorted(slices.Values(req.StateFilters))) {
		if status, ok := stateNamed(name); ok {
			f.states[status] = true
		} else {
			unknownStates = append(unknownStates, name)
		}
	}
	if len(req.ProducerIDFilters) > 0 {
		f.producers = map[int64]bool{}
	}
	for _, id := range req.ProducerIDFilters {
		f.producers[id] = true
	}
	f.byDuration, f.durationMs = req.Version >= 1 && req.DurationFilterMillis >= 0, req.DurationFilterMillis
	return f, unknownStates, nil
}

// stateNamed wants the exact name, as Kafka does and kmsg's parser does not.
func stateNamed(name string) (kmsg.TransactionState, bool) {
	for status := empty; status <= kmsg.TransactionStatePrepareEpochFence; status++ {
		if status.String() == name {
			return status, true
		}
	}
	return empty, false
}

func (f Filter) selects(e *entry, nowMs int64) bool {
	switch {
	case f.states != nil && !f.states[e.status],
		f.producers != nil && !f.producers[e.producer.id],
		f.byDuration && nowMs-e.startMs <= f.durationMs:
		return false
	}
	return f.pattern == nil || f.pattern.MatchString(e.id)
}

// List returns the transactional ids that f selects, in order.
func (c *Coordinator) List(f Filter, done func([]kmsg.ListTransactionsResponseTransactionState, error)) {
	read(c, func() (list []kmsg.ListTransactionsResponseTransactionState) {
		now := c.nowMs()
		for _, e := range c.state.entries {
			if f.selects(e, now) {
				list = append(list, kmsg.ListTransactionsResponseTransactionState{
					TransactionalID: e.id, ProducerID: e.producer.id, TransactionState: e.status.String(),
				})
			}
		}
		slices.SortFunc(list, func(a, b kmsg.ListTransactionsResponseTransactionState) int {
			return cmp.Compare(a.TransactionalID, b.TransactionalID)
		})
		return list
	}, done)
}
