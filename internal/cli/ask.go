package cli

import (
	"context"
	"slices"
	"sync"
	"time"
)

// An unreachableError lists why each broker gave no answer.
type unreachableError []string

// askAny returns the first good answer from any broker. The question must be safe to repeat.
func askAny[T any](ctx context.Context, c *cluster, ask func(ctx context.Context, addr string) (T, error)) (T, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	type answer struct {
		addr  string
		value T
		err   error
	}
	addrs := c.known()
	answers := make(chan answer, len(addrs))
	var reasons unreachableError
	var refusal error
	for asked := 0; len(reasons) < len(addrs); {
		var hedge <-chan time.Time
		if asked < len(addrs) {
			addr := addrs[asked]
			go func() {
				value, err := ask(ctx, addr)
				answers <- answer{addr, value, err}
			}()
			asked, hedge = asked+1, time.After(hedgeDelay)
		}
		select {
		case <-hedge:
		case a := <-answers:
			if a.err == nil {
				c.prefer(a.addr)
				return a.value, nil
			}
			if reasons = append(reasons, a.err.Error()); refusal == nil && isFinal(a.err) {
				refusal = a.err
			}
		}
	}
	slices.Sort(reasons)
	var none T
	if refusal != nil {
		return none, refusal
	}
	return none, reasons
}

// askEach asks brokers at once, and returns the good answers.
func askEach[K comparable, T any](addrs map[K]string, ask func(addr string) (T, error)) map[K]T {
	answers := map[K]T{}
	var mu sync.Mutex
	var wg sync.WaitGroup
	for key, addr := range addrs {
		wg.Go(func() {
			if answer, err := ask(addr); err == nil {
				mu.Lock()
				defer mu.Unlock()
				answers[key] = answer
			}
		})
	}
	wg.Wait()
	return answers
}
