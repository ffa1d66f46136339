package cli

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/twmb/franz-go/pkg/kmsg"
	"golang.org/x/sync/errgroup"
)

// A coordinated is a group or a transactional id.
type coordinated struct {
	kind int8 // as in FindCoordinator
	name string
}

func groupNamed(name string) coordinated       { return coordinated{0, name} }
func transactionNamed(name string) coordinated { return coordinated{1, name} }

func (k coordinated) String() string {
	return fmt.Sprintf("%s %q", [...]string{"group", "transactional id"}[k.kind], k.name)
}

// A coordinator is a broker whose failures to answer are passing, since another soon takes its place.
type coordinator struct {
	id     int32
	broker kmsg.Requestor
}

func (c coordinator) Request(ctx context.Context, req kmsg.Request) (kmsg.Response, error) {
	resp, err := c.broker.Request(ctx, req)
	if err != nil {
		return nil, passingError{fmt.Errorf("no answer from broker %d (%w)", c.id, err)}
	}
	return resp, nil
}

// atCoordinator repeats ask, at whichever broker is the coordinator then, while it gives a passingError.
func (c *cluster) atCoordinator(ctx context.Context, key coordinated, ask func(coordinator) error) error {
	err := c.retry(ctx, func() error {
		// A layout teaches the addresses of the brokers that can stand in for a dead seed.
		if _, err := c.layout(ctx, []string{}, false); err != nil {
			return err
		}
		found, err := askAny(ctx, c, func(ctx context.Context, addr string) (*kmsg.FindCoordinatorResponse, error) {
			req := kmsg.NewPtrFindCoordinatorRequest()
			req.CoordinatorType, req.CoordinatorKey = key.kind, key.name
			return req.RequestWith(ctx, c.broker(addr))
		})
		if err != nil {
			return err
		}
		if err := replyError(found.ErrorCode, found.ErrorMessage); err != nil {
			return err
		}
		return ask(coordinator{found.NodeID, c.broker(hostPort(found.Host, found.Port))})
	})
	if errors.As(err, new(passingError)) {
		return fmt.Errorf("the coordinator of %s: %w; see 'logctl cluster health'", key, err)
	}
	return err
}

// askCoordinators joins the answers of all brokers. It fails rather than leave one out.
func askCoordinators[T any](ctx context.Context, c *cluster, ask func(coordinator) ([]T, error)) ([]T, error) {
	var answers [][]T
	err := c.retry(ctx, func() error {
		l, err := c.layout(ctx, []string{}, false)
		if err != nil {
			return err
		}
		answers = make([][]T, len(l.brokers))
		var all errgroup.Group
		for i, id := range slices.Sorted(maps.Keys(l.brokers)) {
			all.Go(func() (err error) {
				answers[i], err = ask(coordinator{id, c.broker(l.brokers[id])})
				return err
			})
		}
		return all.Wait()
	})
	return append([]T{}, slices.Concat(answers...)...), err
}

// supports reports whether the broker knows an API at all.
func (c coordinator) supports(ctx context.Context, key kmsg.Key) (bool, error) {
	req := kmsg.NewPtrApiVersionsRequest()
	req.ClientSoftwareName, req.ClientSoftwareVersion = "logctl", "1"
	resp, err := req.RequestWith(ctx, c)
	if err != nil {
		return false, err
	}
	return slices.ContainsFunc(resp.ApiKeys, func(k kmsg.ApiVersionsResponseApiKey) bool { return k.ApiKey == key.Int16() }), nil
}
