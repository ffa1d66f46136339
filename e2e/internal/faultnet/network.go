// Package faultnet is a proxy on loopback that cuts, delays and resets traffic between hosts.
package faultnet

import (
	"context"
	"net"
	"slices"
	"sync"
	"testing"
	"time"
)

// A Host is a broker's id, or a greater number that stands for a machine of clients.
type Host int32

// unknown is the dialler of a connection that has not said yet who it is.
const unknown Host = -1

type route struct{ from, to Host }

// A Network is safe for concurrent use. The test's cleanup closes its connections.
type Network struct {
	t       testing.TB
	ctx     context.Context
	running sync.WaitGroup

	mu     sync.Mutex
	cuts   map[route]int
	healed chan struct{} // closed and replaced whenever a cut ends
	delays map[route]time.Duration
	links  []*link
}

// New returns a network without faults.
func New(t testing.TB) *Network {
	ctx, cancel := context.WithCancel(context.WithoutCancel(t.Context()))
	n := &Network{t: t, ctx: ctx, cuts: map[route]int{}, healed: make(chan struct{}), delays: map[route]time.Duration{}}
	t.Cleanup(func() {
		cancel()
		n.running.Wait()
	})
	return n
}

// Front returns an address that leads to a host's. For each connection, dialler is given all that
// has been sent so far until it can tell who sent it. What it cannot yet tell from passes freely.
func (n *Network) Front(host Host, addr string, dialler func(sent []byte) (Host, bool)) string {
	n.t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		n.t.Fatal(err)
	}
	context.AfterFunc(n.ctx, func() { _ = listener.Close() })
	n.running.Go(func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			if far, err := new(net.Dialer).DialContext(n.ctx, "tcp", addr); err != nil {
				_ = near.Close()
			} else {
				n.carry(&link{route: route{unknown, host}, near: near, far: far, dialler: dialler})
			}
		}
	})
	return listener.Addr().String()
}

// Dial connects a client in this process to a host's address.
func (n *Network) Dial(ctx context.Context, from, to Host, addr string) (net.Conn, error) {
	far, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	client, near := net.Pipe()
	n.carry(&link{route: route{from, to}, near: near, far: far})
	return socket{client}, nil
}

// Cut holds back all that one host sends another, hang-ups included. Once every cut of that direction
// has ended the bytes arrive after all, as TCP's would, unless there has been a Reset.
func (n *Network) Cut(from, to Host) (end func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.cuts[route{from, to}]++
	return func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.cuts[route{from, to}]--
		close(n.healed)
		n.healed = make(chan struct{})
	}
}

// Delay makes what one host sends another that much later.
func (n *Network) Delay(from, to Host, d time.Duration) (end func()) {
	add := func(d time.Duration) {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.delays[route{from, to}] += d
	}
	add(d)
	return func() { add(-d) }
}

// Reset closes the connections between two hosts, and drops what is on its way.
func (n *Network) Reset(a, b Host) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, l := range n.links {
		if l.route == (route{a, b}) || l.route == (route{b, a}) {
			l.close()
		}
	}
}

func (n *Network) carry(l *link) {
	l.network = n
	l.ctx, l.close = context.WithCancel(n.ctx)
	n.mu.Lock()
	defer n.mu.Unlock()
	n.links = append(n.links, l)
	n.running.Go(func() {
		l.run()
		n.mu.Lock()
		defer n.mu.Unlock()
		n.links = slices.DeleteFunc(n.links, func(other *link) bool { return other == l })
	})
}
