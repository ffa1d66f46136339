package main

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/server"
)

// process turns the settings into what the server runs. The server checks the addresses.
func (s *settings) process(hostname func() (string, error)) (p server.Process, err error) {
	given := s.flags.Changed
	switch {
	case s.dev > 0 && given("id"):
		return p, errors.New("--dev numbers its brokers from 1: leave out --id")
	case s.dev == 0 && !given("id") && len(s.peers)+len(s.join) > 0:
		return p, errors.New("a broker with --peers or --join needs an --id")
	case s.ephemeral && given("data-dir"):
		return p, errors.New("--ephemeral uses a temporary directory: leave out --data-dir")
	case s.ephemeral && s.restored:
		return p, errors.New("--ephemeral starts with no data: leave out --restored")
	}
	p = server.Process{Dev: s.dev, Ephemeral: s.ephemeral, Config: server.Config{
		DataDir: s.dataDir, Rack: s.rack, Restored: s.restored, AutoCreateTopics: s.autoCreate, Limits: s.limits, Upkeep: s.upkeep, Coordinators: s.coordinators,
		PeerListen: s.peerListen, PeerAdvertise: s.peerAdvertise, Join: trimmed(s.join),
	}}
	p.Store.ReserveBytes = int64(s.reserve)
	if s.httpListen != "off" {
		p.HTTPListen, p.HTTPHosts = s.httpListen, s.httpHosts
	}
	if p.ID, err = parseID(s.id, hostname); err != nil {
		return p, err
	}
	if p.Listeners, err = parseListeners(trimmed(s.listen), trimmed(s.advertise)); err != nil {
		return p, err
	}
	if p.Security, err = s.security.resolve(); err != nil {
		return p, err
	}
	if p.Peers, err = parsePeers(trimmed(s.peers)); err != nil {
		return p, err
	}
	for _, text := range trimmed(s.topics) {
		topic, err := parseTopic(text)
		if err != nil {
			return p, fmt.Errorf("--topic %q: %w", text, err)
		}
		p.Topics = append(p.Topics, topic)
	}
	p.Logger, err = newLogger(s.logFormat, s.logLevel)
	return p, err
}

func trimmed(items []string) []string {
	var out []string
	for _, item := range items {
		out = append(out, strings.TrimSpace(item))
	}
	return out
}

func parseID(text string, hostname func() (string, error)) (int32, error) {
	if text != "hostname" {
		id, err := strconv.ParseUint(text, 10, 31)
		if err != nil {
			return 0, fmt.Errorf("--id cannot be %q: want a number from 0 to 2147483647, or \"hostname\"", text)
		}
		return int32(id), nil
	}
	host, err := hostname()
	if err != nil {
		return 0, fmt.Errorf("--id hostname: %w", err)
	}
	label, _, _ := strings.Cut(host, ".")
	id, err := strconv.ParseUint(label[len(strings.TrimRight(label, "0123456789")):], 10, 31)
	if err != nil {
		return 0, fmt.Errorf("--id hostname: the host's name %q does not end in a number that can be an id", host)
	}
	return int32(id), nil
}

func parseListeners(listen, advertise []string) ([]server.Listener, error) {
	var listeners []server.Listener
	for _, text := range listen {
		name, addr, named := strings.Cut(text, "=")
		if !named {
			name, addr = server.DefaultListener, text
		}
		listeners = append(listeners, server.Listener{Name: name, Addr: addr})
	}
	for _, text := range advertise {
		name, addr, named := strings.Cut(text, "=")
		if !named {
			name, addr = server.DefaultListener, text
			if len(listeners) == 1 {
				name = listeners[0].Name
			}
		}
		i := slices.IndexFunc(listeners, func(l server.Listener) bool { return l.Name == name })
		if i < 0 {
			return nil, fmt.Errorf("--advertise %q: --listen has no listener named %q", text, name)
		}
		if listeners[i].Advertise != "" {
			return nil, fmt.Errorf("--advertise: listener %q has two addresses", name)
		}
		listeners[i].Advertise = addr
	}
	return listeners, nil
}

func parsePeers(items []string) (map[int32]string, error) {
	peers := map[int32]string{}
	for _, text := range items {
		digits, addr, ok := strings.Cut(text, "=")
		id, err := strconv.ParseUint(digits, 10, 31)
		if !ok || err != nil {
			return nil, fmt.Errorf("--peers: %q is not ID=HOST:PORT", text)
		}
		if _, twice := peers[int32(id)]; twice {
			return nil, fmt.Errorf("--peers names broker %d twice", id)
		}
		peers[int32(id)] = addr
	}
	return peers, nil
}

func parseTopic(text string) (server.Topic, error) {
	fields := strings.SplitN(text, ":", 3)
	t := server.Topic{Name: fields[0], Partitions: -1, Replicas: -1}
	if err := metadata.CheckName(t.Name); err != nil {
		return t, errors.New(err.Message)
	}
	if metadata.IsInternal(t.Name) {
		return t, errors.New("that name is reserved for an internal topic")
	}
	if len(fields) > 1 {
		n, err := strconv.ParseUint(fields[1], 10, 31)
		if err != nil || n < 1 || n > metadata.MaxPartitions {
			return t, fmt.Errorf("want NAME:PARTITIONS, with 1 to %d partitions", metadata.MaxPartitions)
		}
		t.Partitions = int32(n)
	}
	if len(fields) > 2 {
		n, err := strconv.ParseUint(fields[2], 10, 15)
		if err != nil || n < 1 {
			return t, errors.New("want NAME:PARTITIONS:REPLICAS, with 1 or more replicas")
		}
		t.Replicas = int16(n)
	}
	return t, nil
}

func newLogger(format, levelName string) (*slog.Logger, error) {
	var level slog.Level
	if level.UnmarshalText([]byte(levelName)) != nil {
		return nil, fmt.Errorf("--log-level cannot be %q: want debug, info, warn or error", levelName)
	}
	opts := &slog.HandlerOptions{Level: level}
	switch format {
	case "text":
		return slog.New(slog.NewTextHandler(os.Stderr, opts)), nil
	case "json":
		return slog.New(slog.NewJSONHandler(os.Stderr, opts)), nil
	}
	return nil, fmt.Errorf("--log-format cannot be %q: want text or json", format)
}
