package server

import (
	"fmt"
	"net"
	"strconv"
	"strings"
)

func splitAddr(addr string) (host string, port int, err error) {
	host, digits, err := net.SplitHostPort(addr)
	if err != nil || !plainHost(host) {
		return "", 0, fmt.Errorf("%q is not HOST:PORT", addr)
	}
	n, err := strconv.ParseUint(digits, 10, 16)
	if err != nil {
		return "", 0, fmt.Errorf("the port of %q is not a number from 0 to 65535", addr)
	}
	return host, int(n), nil
}

func plainHost(host string) bool {
	return len(host) <= 255 && !strings.ContainsFunc(host, func(c rune) bool { return c <= ' ' || c > '~' || c == '/' || c == '=' })
}

func joinAddr(host string, port int) string { return net.JoinHostPort(host, strconv.Itoa(port)) }

func wildcard(host string) bool { return host == "" || net.ParseIP(host).IsUnspecified() }

func checkDialable(addr string) error {
	host, port, err := splitAddr(addr)
	if err == nil && (wildcard(host) || port == 0) {
		return fmt.Errorf("%q cannot be dialled: name a host and a port", addr)
	}
	return err
}

// splitAdvertised reads "", HOST or HOST:PORT. The port is 0 if there is none.
func splitAdvertised(addr string) (host string, port int, err error) {
	if addr == "" {
		return "", 0, nil
	}
	full := addr
	if bare := strings.Trim(addr, "[]"); !strings.Contains(addr, ":") || net.ParseIP(bare) != nil {
		full = joinAddr(bare, 0)
	}
	if host, port, err = splitAddr(full); err != nil {
		return "", 0, fmt.Errorf("%q is not HOST or HOST:PORT", addr)
	}
	if wildcard(host) {
		return "", 0, fmt.Errorf("%q cannot be dialled: name a host that others can reach", addr)
	}
	return host, port, nil
}

// onLoopback goes by the address's spelling: what a name resolves to can change.
func onLoopback(addr string) bool {
	host, _, _ := splitAddr(addr) // it has passed check
	return strings.EqualFold(host, "localhost") || net.ParseIP(host).IsLoopback()
}
