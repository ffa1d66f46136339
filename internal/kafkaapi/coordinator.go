package kafkaapi

import (
	"errors"
	"strings"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/viewlog/viewlog/consumergroup"
	"github.com/viewlog/viewlog/internal/errcode"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/protocol"
	"github.com/viewlog/viewlog/txn"
)

type (
	groups       = *consumergroup.Coordinator
	transactions = *txn.Coordinator
)

// A route leads to the coordinator of a group or of a transactional id.
type route[C any] struct {
	kind  kmsg.ACLResourceType
	reach func(v *visit, key string, fn func(C, error))
}

var (
	toGroup       = route[groups]{onGroup, (*visit).group}
	toTransaction = route[transactions]{onTransaction, (*visit).Transaction}
)

// group is Node.Group, for a coordinator that assigns no member a topic which the ACLs hide from it.
func (v *visit) group(id string, fn func(groups, error)) {
	n, policy := v.Node, v.server.opts.Policy
	n.Group(id, func(g groups, err error) {
		if err == nil && policy.Enforce {
			g.Restrict(func(c consumergroup.Client) func(topic string) bool {
				rights := policy.Rights(n.Image(), c.Principal, strings.TrimPrefix(c.Host, "/"))
				return func(topic string) bool { return c.Principal != "" && rights(opDescribe, onTopic, topic) }
			})
		}
		fn(g, err)
	})
}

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

// askEach puts a question to the coordinator of each key that the client has the
// API's permission on, all at once.
func askEach[C, R any](c *conn, to route[C], keys []string, ask func(coordinator C, i int, done func(R, error))) ([]outcome[R], error) {
	outcomes := make([]outcome[R], len(keys))
	for i, key := range keys {
		if err := c.guard().check(to.kind, key); err != nil {
			outcomes[i].err = err
		}
	}
	return outcomes, c.visit(func(v *visit) {
		for i, key := range keys {
			if outcomes[i].err != nil {
				continue
			}
			to.reach(v, key, withCoordinator(outcomes[i].set(v), func(coordinator C, done func(R, error)) { ask(coordinator, i, done) }))
		}
	})
}

// describeEach is askEach for answers whose size the request does not bound.
func describeEach[C, R any](c *conn, to route[C], keys []string, ask func(coordinator C, i int, done func(R, error))) ([]outcome[R], error) {
	for _, key := range keys {
		if !c.guard().permits(to.kind, key) {
			c.guard().catchUp() // not while others wait for the turn
			break
		}
	}
	if err := c.beginListing(); err != nil {
		return nil, err
	}
	return askEach(c, to, keys, ask)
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
	if c.guard().restricted != nil {
		c.guard().catchUp() // nothing would show that an ACL is missing
	}
	if err := c.beginListing(); err != nil {
		return nil, 0, err
	}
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
			return nil, int16(errcode.CoordinatorNotAvailable), nil
		}
	}
	return items, 0, nil
}

// client describes the sender of the request that is being served.
func (c *conn) client() consumergroup.Client {
	client := consumergroup.Client{ID: c.serving.clientID, Host: c.host()}
	if c.opts.Policy.Enforce {
		client.Principal = c.identity.Load().principal
	}
	return client
}
