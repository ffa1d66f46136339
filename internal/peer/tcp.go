package peer

import (
	"cmp"
	"context"
	"net"
	"net/netip"
	"time"
)

var dns = newResolver(net.DefaultResolver.LookupHost)

func dialTCP(ctx context.Context, network, addr string) (net.Conn, error) {
	return dialNamed(ctx, dns, dialAddress, network, addr)
}

// dialNamed tries a host's addresses in turn, each for its share of the time that is left.
func dialNamed(ctx context.Context, r *resolver, dial DialFunc, network, addr string) (net.Conn, error) {
	host, port, err := net.SplitHostPort(addr)
	if _, notIP := netip.ParseAddr(host); err != nil || host == "" || notIP == nil {
		return dial(ctx, network, addr)
	}
	addrs, err := r.resolve(ctx, host)
	for i, ip := range addrs {
		left := dialTimeout
		if deadline, ok := ctx.Deadline(); ok {
			left = time.Until(deadline)
		}
		share, cancel := context.WithTimeout(ctx, left/time.Duration(len(addrs)-i))
		conn, failure := dial(share, network, net.JoinHostPort(ip, port))
		cancel()
		if failure == nil {
			return conn, nil
		}
		// One refusal must not pass for the host's, which would count as its death.
		if isTimeout(failure) {
			err = failure
		}
		err = cmp.Or(err, failure)
	}
	return nil, cmp.Or[error](err, &net.DNSError{Err: "no address", Name: host, IsNotFound: true})
}

// dialAddress gives up a connection whose other end has vanished within seconds.
// Left to TCP's defaults that takes many minutes, during which a peer that is
// back at another address is not dialled.
func dialAddress(ctx context.Context, network, addr string) (net.Conn, error) {
	dialer := net.Dialer{
		KeepAliveConfig: net.KeepAliveConfig{Enable: true, Idle: 2 * time.Second, Interval: time.Second, Count: 3},
		Control:         limitRetransmits,
	}
	return dialer.DialContext(ctx, network, addr)
}
