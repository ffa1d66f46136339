package kafkaapi

import (
	"errors"

	"github.com/viewlog/viewlog/consumergroup"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/txn"
)

type (
	groups       = *consumergroup.Coordinator
	transactions = *txn.Coordinator
)

// A route leads to the coordinator of a group or of a transactional id.
type route[C any] func(n *node.Node, key string, fn func(C, error))

var (
	toGroup       route[groups]       = (*node.Node).Group
	toTransaction route[transactions] = (*node.Node).Transaction
)

// An outcome is a coordinator's answer, or the error that stands in for it.
type outcome[R any] struct {
	resp R
	err  error
}

// set returns the callback that fills in o and ends a step of the visit.
func (o *outcome[R]) set(v *visit) func(R, error) {
	v.expect()
	return func(resp R, err error) {
		o.resp, o.err = resp, err
		v.done()
	}
}

// withCoordinator returns a callback for a route, which asks its coordinator.
func withCoordinator[C, R any](done func(R, error), ask func(C, func(R, error))) func(C, error) {
	return func(coordinator C, err error) {
		if err != nil {
			var none R
			done(none, err)
			return
		}
		ask(coordinator, done)
	}
}

// askEach puts a question to the coordinator of each key, all at once.
func askEach[C, R any](c *conn, to route[C], keys []string, ask func(coordinator C, i int, done func(R, error))) ([]outcome[R], error) {
	outcomes := make([]outcome[R], len(keys))
	return outcomes, c.visit(func(v *visit) {
		for i, key := range keys {
			to(v.Node, key, withCoordinator(outcomes[i].set(v), func(coordinator C, done func(R, error)) { ask(coordinator, i, done) }))
		}
	})
}

// askOne returns one coordinator's response, or else what refuse makes of the error.
func askOne[C, R any](c *conn, to route[C], key string, ask func(C, func(R, error)), refuse func(code int16) R) (resp R, err error) {
	outcomes, err := askEach(c, to, []string{key}, func(coordinator C, _ int, done func(R, error)) { ask(coordinator, done) })
	switch {
	case err != nil:
		return resp, err
	case errors.Is(outcomes[0].err, txn.ErrSuperseded):
		c.warnClosing(outcomes[0].err)
		return resp, outcomes[0].err
	}
	if code := codeOf(outcomes[0].err); code != 0 {
		return refuse(code), nil
	}
	return outcomes[0].resp, nil
}

// listAll gathers the lists of the coordinators on this broker. One that has just
// moved away is left out, as if it had gone a moment sooner.
func listAll[C, T any](c *conn, all func(*node.Node) []func(func(C, error)), ask func(C, func([]T, error))) (items []T, code int16, err error) {
	var outcomes []outcome[[]T]
	if err := c.visit(func(v *visit) {
		coordinators := all(v.Node)
		outcomes = make([]outcome[[]T], len(coordinators))
		for i, reach := range coordinators {
			reach(withCoordinator(outcomes[i].set(v), ask))
		}
	}); err != nil {
		return nil, 0, err
	}
	for _, o := range outcomes {
		if items = append(items, o.resp...); o.err != nil && protocol.CodeOf(o.err) != protocol.NotCoordinator {
			return nil, int16(protocol.CoordinatorNotAvailable), nil
		}
	}
	return items, 0, nil
}

// client describes the sender of the request that is being served.
func (c *conn) client() consumergroup.Client {
	return consumergroup.Client{ID: c.serving.clientID, Host: c.host()}
}

// meet catches up with the metadata if it lacks a partition, since a coordinator
// refuses what it does not know.
func (r *resolver) meet(ref topicRef, partition int32) { _, _, _ = r.partition(ref, partition) }

// distinct returns the first of each name, in order. Repeats would let a small
// request ask for a large answer thousands of times.
func distinct(names []string) (first []string) {
	seen := make(map[string]bool, len(names))
	for _, name := range names {
		if !seen[name] {
			first, seen[name] = append(first, name), true
		}
	}
	return first
}
