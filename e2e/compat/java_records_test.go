//go:build compat

package compat

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
)

// javaClient returns a Go client, with which a check feeds a Java program and judges its work.
func javaClient(t testing.TB, addrs []string, opts ...kgo.Opt) *kgo.Client {
	t.Helper()
	client, err := kgo.NewClient(append([]kgo.Opt{kgo.SeedBrokers(addrs...), kgo.MetadataMinAge(100 * time.Millisecond), kgo.FetchMaxWait(200 * time.Millisecond)}, opts...)...)
	must(t, err)
	t.Cleanup(client.Close)
	return client
}

// A javaTail keeps all that a client consumes.
type javaTail struct {
	mu      sync.Mutex
	records []*kgo.Record
}

func javaFollow(t testing.TB, addrs []string, topic string, level kgo.IsolationLevel) *javaTail {
	t.Helper()
	client, tail := javaClient(t, addrs, kgo.ConsumeTopics(topic), kgo.FetchIsolationLevel(level)), &javaTail{}
	ctx, done := t.Context(), make(chan struct{})
	t.Cleanup(func() { <-done })
	go func() {
		defer close(done)
		for ctx.Err() == nil {
			// The client retries by itself, and a record that is missed shows in the result.
			records := client.PollFetches(ctx).Records()
			tail.mu.Lock()
			tail.records = append(tail.records, records...)
			tail.mu.Unlock()
		}
	}()
	return tail
}

func (tail *javaTail) all() []*kgo.Record {
	tail.mu.Lock()
	defer tail.mu.Unlock()
	return tail.records
}

// javaFeed produces a record every few milliseconds. The result stops it, and waits until all are stored.
func javaFeed(t testing.TB, client *kgo.Client, next func() *kgo.Record) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() {
		for tick := time.Tick(10 * time.Millisecond); ctx.Err() == nil; <-tick {
			running.Add(1)
			client.Produce(t.Context(), next(), func(_ *kgo.Record, err error) {
				defer running.Done()
				if err != nil && t.Context().Err() == nil {
					t.Errorf("feeding: %v", err)
				}
			})
		}
	})
	return func() {
		cancel()
		running.Wait()
	}
}

// javaEqual compares by printed form, and shows where the two part.
func javaEqual[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	g, w := fmt.Sprint(got), fmt.Sprint(want)
	if g == w {
		return
	}
	same := 0
	for same < min(len(g), len(w)) && g[same] == w[same] {
		same++
	}
	from := max(0, same-200)
	t.Fatalf("%s, from byte %d:\n got %.600s\nwant %.600s", what, from, g[from:], w[from:])
}
