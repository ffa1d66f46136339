package peer

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

// nameServer answers each query as it was set to when that query came.
type nameServer struct {
	*resolver

	mu      sync.Mutex
	delay   time.Duration
	addrs   []string
	err     error
	queries int
}

const lost = time.Hour

func (s *nameServer) set(delay time.Duration, err error, addrs ...string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.delay, s.err, s.addrs = delay, err, addrs
}

func (s *nameServer) answer(ctx context.Context, _ string) ([]string, error) {
	s.mu.Lock()
	delay, addrs, err := s.delay, s.addrs, s.err
	s.queries++
	s.mu.Unlock()
	select {
	case <-time.After(delay):
		return addrs, err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// dial tells which address a dial reached, or how it failed, and how long it took.
func (s *nameServer) dial(addr string) string {
	ctx, cancel := context.WithTimeout(context.Background(), dialTimeout)
	defer cancel()
	began, result := time.Now(), ""
	_, err := dialNamed(ctx, s.resolver, func(ctx context.Context, _, addr string) (net.Conn, error) {
		switch addr {
		case "silent:1":
			<-ctx.Done()
			return nil, ctx.Err()
		case "closed:1":
			return nil, syscall.ECONNREFUSED
		}
		result = addr
		return &net.TCPConn{}, nil
	}, "tcp", addr)
	if isTimeout(err) {
		result = "timeout"
	} else if err != nil {
		result = err.Error()
	}
	return fmt.Sprint(result, " in ", time.Since(began))
}

func withNameServer(t *testing.T, test func(s *nameServer, expect func(want string))) {
	synctest.Test(t, func(t *testing.T) {
		s := &nameServer{}
		s.resolver = newResolver(s.answer)
		defer time.Sleep(lookupTimeout) // until the last lookup has ended
		test(s, func(want string) {
			t.Helper()
			if got := s.dial("peer:1"); got != want {
				t.Fatalf("the dial ended with %q, want %q", got, want)
			}
		})
	})
}

func TestALostQueryHoldsUpOneDialOnly(t *testing.T) {
	withNameServer(t, func(s *nameServer, expect func(string)) {
		s.set(lost, nil)
		expect("timeout in 2s")
		s.set(0, nil, "a")
		expect("a:1 in 0s")
	})
}

func TestAnAnswerSlowerThanADialServesALaterOne(t *testing.T) {
	withNameServer(t, func(s *nameServer, expect func(string)) {
		s.set(5200*time.Millisecond, nil, "a")
		expect("timeout in 2s")
		expect("timeout in 2s")
		expect("a:1 in 1.5s")
	})
}

func TestTheLastAddressServesOnlyWhileDNSFails(t *testing.T) {
	withNameServer(t, func(s *nameServer, expect func(string)) {
		s.set(0, nil, "a")
		expect("a:1 in 0s")
		s.set(100*time.Millisecond, nil, "b")
		expect("b:1 in 100ms")
		failure := errors.New("server failure")
		s.set(0, failure)
		expect("b:1 in 0s")
		s.set(lost, nil)
		expect("b:1 in 500ms")

		time.Sleep(lookupShared)
		s.set(0, &net.DNSError{Name: "peer", Err: "no such host", IsNotFound: true})
		expect("lookup peer: no such host in 0s")
		s.set(0, failure)
		expect("server failure in 0s")
	})
}

func TestAnOvertakenLookupDoesNotBringAnOldAddressBack(t *testing.T) {
	withNameServer(t, func(s *nameServer, expect func(string)) {
		s.set(5*time.Second, nil, "old")
		expect("timeout in 2s")
		s.set(0, nil, "new")
		expect("new:1 in 0s")
		time.Sleep(4 * time.Second)
		s.set(0, errors.New("server failure"))
		expect("new:1 in 0s")
	})
}

func TestDialsShareALookupAndAnAddressNeedsNone(t *testing.T) {
	withNameServer(t, func(s *nameServer, _ func(string)) {
		s.set(time.Second, nil, "a")
		var dials sync.WaitGroup
		for _, addr := range []string{"peer:1", "peer:1", "peer:2", "127.0.0.1:1", "[::1]:1", ":1"} {
			dials.Go(func() { s.dial(addr) })
		}
		if dials.Wait(); s.queries != 1 {
			t.Errorf("%d queries, want 1", s.queries)
		}
	})
}

func TestEachAddressOfANameIsTried(t *testing.T) {
	withNameServer(t, func(s *nameServer, expect func(string)) {
		s.set(0, nil, "closed", "silent", "a")
		expect("a:1 in 1s")
		s.set(0, nil, "closed", "silent")
		expect("timeout in 2s")
		s.set(0, nil, "closed")
		expect("connection refused in 0s")
	})
}
