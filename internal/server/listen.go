package server

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"

	"github.com/viewlog/viewlog/internal/metadata"
)

// Addresses says where a broker can be reached.
type Addresses struct {
	ID int32 `json:"id"`
	// Kafka is the advertised address of the first listener.
	Kafka string `json:"kafka"`
	// Listeners holds every listener's advertised address, by name.
	Listeners map[string]string `json:"listeners"`
	HTTP      string            `json:"http,omitempty"`
	Peer      string            `json:"peer,omitempty"`
	DataDir   string            `json:"data_dir"`
}

// ports are a broker's bound listeners.
type ports struct {
	kafka      []net.Listener
	http, peer net.Listener // nil if not wanted
	endpoints  []metadata.Endpoint
	addresses  Addresses
}

func bindPorts(cfg *Config) (_ *ports, err error) {
	p := &ports{addresses: Addresses{ID: cfg.ID, DataDir: cfg.DataDir, Listeners: map[string]string{}}}
	defer func() {
		if err != nil {
			p.close()
		}
	}()
	for _, l := range cfg.Listeners {
		listener, host, port, err := cfg.bind("--listen", l.Addr, l.Advertise)
		if err != nil {
			return nil, err
		}
		p.kafka = append(p.kafka, listener)
		p.endpoints = append(p.endpoints, metadata.Endpoint{Listener: l.Name, Host: host, Port: int32(port)})
		p.addresses.Listeners[l.Name] = joinAddr(host, port)
	}
	p.addresses.Kafka = p.addresses.Listeners[cfg.Listeners[0].Name]

	var host string
	var port int
	if cfg.HTTPListen != "" {
		if p.http, host, port, err = cfg.bind("--http-listen", cfg.HTTPListen, ""); err != nil {
			return nil, err
		}
		p.addresses.HTTP = joinAddr(host, port)
	}
	if addr := cfg.peerListen(); addr != "" {
		if p.peer, host, port, err = cfg.bind("--peer-listen", addr, cmp.Or(cfg.PeerAdvertise, cfg.Peers[cfg.ID])); err != nil {
			return nil, err
		}
		p.addresses.Peer = joinAddr(host, port)
	}
	return p, nil
}

// bind listens on addr, and returns the host and port to advertise for it.
func (c *Config) bind(flag, addr, advertise string) (listener net.Listener, host string, port int, err error) {
	// Both have passed check.
	host, port, _ = splitAdvertised(advertise)
	listenHost, _, _ := splitAddr(addr)
	if host = cmp.Or(host, listenHost); wildcard(host) {
		if host, err = os.Hostname(); err != nil {
			return nil, "", 0, fmt.Errorf("%s %s needs an advertised address, since the host has no name: %w", flag, addr, err)
		}
	}

	if c.Listen != nil {
		listener, err = c.Listen(addr)
	} else {
		listener, err = net.Listen("tcp", addr)
	}
	if err != nil {
		// The outer errors only repeat the address.
		if syscallErr, ok := errors.AsType[*os.SyscallError](err); ok {
			err = syscallErr.Err
		}
		return nil, "", 0, fmt.Errorf("cannot listen on %s: %w: choose another address with %s", addr, err, flag)
	}
	_, bound, _ := splitAddr(listener.Addr().String())
	return listener, host, cmp.Or(port, bound), nil
}

func (p *ports) close() {
	for _, l := range append([]net.Listener{p.http, p.peer}, p.kafka...) {
		if l != nil {
			_ = l.Close()
		}
	}
}
