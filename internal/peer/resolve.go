package peer

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"
)

const (
	// lookupPatience is how long a dial waits for a lookup before it takes the name's last addresses.
	lookupPatience = 500 * time.Millisecond
	// lookupShared is how long a lookup may be under way and still serve a new dial.
	lookupShared = 2 * time.Second
	// lookupTimeout lets a lookup get past two dead name servers, at 5 s each.
	lookupTimeout = 12 * time.Second
)

// A resolver keeps trouble with DNS from keeping brokers apart. A net.Dialer has every dial join
// the lookup that is under way, so one lost query holds all of them up, for as long as 40 s.
// Here a slow lookup is overtaken by new ones, and runs on beyond its dial for a later one's sake.
type resolver struct {
	lookUp func(ctx context.Context, host string) ([]string, error)

	mu    sync.Mutex
	names map[string]*name
}

type name struct {
	newest *lookup // nil once it has ended
	last   []string
	lastAt time.Time // when the lookup that gave them began
}

type lookup struct {
	began time.Time
	done  chan struct{}
	addrs []string
	err   error
}

func newResolver(lookUp func(context.Context, string) ([]string, error)) *resolver {
	return &resolver{lookUp: lookUp, names: map[string]*name{}}
}

// resolve returns a host's addresses: those that DNS gives now, or else those that it gave last.
func (r *resolver) resolve(ctx context.Context, host string) ([]string, error) {
	l := r.begin(host)
	patience := time.NewTicker(lookupPatience)
	defer patience.Stop()
	for {
		select {
		case <-l.done:
			if last := r.last(host); l.err != nil && last != nil {
				return last, nil
			}
			return l.addrs, l.err
		case <-patience.C:
			if last := r.last(host); last != nil {
				return last, nil
			}
		case <-ctx.Done():
			return nil, &net.DNSError{UnwrapErr: ctx.Err(), Err: "no answer", Name: host, IsTimeout: true}
		}
	}
}

func (r *resolver) last(host string) []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.names[host].last
}

func (r *resolver) begin(host string) *lookup {
	r.mu.Lock()
	defer r.mu.Unlock()
	n := r.names[host]
	if n == nil {
		n = &name{}
		r.names[host] = n
	}
	if n.newest == nil || time.Since(n.newest.began) >= lookupShared {
		n.newest = &lookup{began: time.Now(), done: make(chan struct{})}
		go r.run(n.newest, n, host)
	}
	return n.newest
}

func (r *resolver) run(l *lookup, n *name, host string) {
	defer close(l.done)
	ctx, cancel := context.WithTimeout(context.Background(), lookupTimeout)
	defer cancel()
	l.addrs, l.err = r.lookUp(ctx, host)

	r.mu.Lock()
	defer r.mu.Unlock()
	if n.newest == l {
		n.newest = nil
	}
	// That a name does not exist is an answer too, and ends its last addresses.
	failure, ok := errors.AsType[*net.DNSError](l.err)
	if answered := l.err == nil || ok && failure.IsNotFound; answered && !l.began.Before(n.lastAt) {
		n.last, n.lastAt = l.addrs, l.began
	}
}
