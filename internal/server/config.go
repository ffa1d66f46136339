package server

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"slices"
	"time"

	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/internal/peer"
	"github.com/viewlog/viewlog/segment"
)

// DefaultListener names the Kafka listener that was given no name.
const DefaultListener = "default"

// Listener is one Kafka listener.
type Listener struct {
	Name string
	Addr string
	// Advertise is HOST or HOST:PORT. What it leaves out comes from Addr.
	Advertise string
}

// Limits bound what clients can ask of a broker. Zero means the default.
type Limits struct {
	MaxRequestBytes         int
	MaxDecompressedBytes    int
	MaxConnections          int
	RequestMemoryBytes      int
	MaxReplicas             int
	MaxProducers            int
	CacheBytes              int
	HTTPMaxBodyBytes        int
	HTTPMaxRecords          int
	MaxIdempotencyKeys      int
	MaxUnauthenticatedBytes int
	IdleTimeout             time.Duration
}

// Upkeep paces the work that a broker does on its logs by itself. Zero means
// the default; node.Config describes each field.
type Upkeep struct {
	SweepInterval, LeaveBehindAfter, ScrubInterval time.Duration
	ReturnPrimariesAfter                           time.Duration
	ScrubBytesPerSecond, SnapshotBytesPerSecond    int
	CompactionKeys, MetadataSegmentBytes           int
}

// Config describes one broker. Errors name its fields by their flags.
type Config struct {
	ID        int32
	DataDir   string
	Rack      string
	Listeners []Listener
	// HTTPListen is empty for no HTTP.
	HTTPListen string
	// HTTPHosts are further names that an HTTP listener on loopback answers to.
	HTTPHosts []string
	// PeerListen defaults to this broker's entry in Peers. A broker that has
	// neither stands alone and opens no peer port.
	PeerListen    string
	PeerAdvertise string
	// Peers holds the founders' peer addresses. A broker that is not among them joins through them.
	Peers map[int32]string
	// Join holds peer addresses of a running cluster.
	Join             []string
	Restored         bool
	AutoCreateTopics bool
	Security         Security
	Limits           Limits
	Upkeep           Upkeep
	Coordinators     node.Coordinators
	Store            segment.Options
	Logger           *slog.Logger

	// Listen and Dial replace TCP when they are not nil.
	Listen func(addr string) (net.Listener, error)
	Dial   peer.DialFunc
	// FS, if not nil, holds the data in place of DataDir, which then has only the lock.
	FS segment.FS

	// housemates counts the other brokers in this process.
	housemates int
}

// ConfigError is a mistake in the settings themselves, as opposed to a port or
// a directory that cannot be had.
type ConfigError struct{ error }

// check finds every mistake that can be found without touching anything.
func (c *Config) check() error {
	if err := c.findMistake(); err != nil {
		return &ConfigError{err}
	}
	return nil
}

func (c *Config) findMistake() error {
	if c.ID < 0 {
		return fmt.Errorf("--id %d is negative", c.ID)
	}
	if c.DataDir == "" {
		return errors.New("--data-dir is empty")
	}
	if c.HTTPListen != "" {
		if _, _, err := splitAddr(c.HTTPListen); err != nil {
			return fmt.Errorf("--http-listen: %w", err)
		}
	}
	if g := c.Coordinators.Groups; g.MaxSessionTimeout > 0 && g.MinSessionTimeout > g.MaxSessionTimeout {
		return fmt.Errorf("--group-min-session-timeout %v is above --group-max-session-timeout %v", g.MinSessionTimeout, g.MaxSessionTimeout)
	}
	if err := c.checkListeners(); err != nil {
		return err
	}
	if err := c.checkPeers(); err != nil {
		return err
	}
	return c.checkSecurity()
}

func (c *Config) checkListeners() error {
	if len(c.Listeners) == 0 {
		return errors.New("--listen is empty: a broker needs a Kafka listener")
	}
	for i, l := range c.Listeners {
		if metadata.CheckName(l.Name) != nil {
			return fmt.Errorf("--listen: the name %q must be made of letters, digits, '.', '_' and '-'", l.Name)
		}
		if slices.ContainsFunc(c.Listeners[:i], func(o Listener) bool { return o.Name == l.Name }) {
			return fmt.Errorf("--listen: two listeners are named %q: write each as NAME=HOST:PORT", l.Name)
		}
		if _, _, err := splitAddr(l.Addr); err != nil {
			return fmt.Errorf("--listen: %w", err)
		}
		if _, _, err := splitAdvertised(l.Advertise); err != nil {
			return fmt.Errorf("--advertise: %w", err)
		}
	}
	return nil
}

func (c *Config) checkPeers() error {
	if len(c.Peers) > 0 && len(c.Join) > 0 {
		return errors.New("--peers and --join exclude each other: a broker that is not in --peers joins through them")
	}
	owners := map[string]int32{}
	for _, id := range slices.Sorted(maps.Keys(c.Peers)) {
		addr := c.Peers[id]
		if err := checkDialable(addr); err != nil {
			return fmt.Errorf("--peers: broker %d: %w", id, err)
		}
		if other, ok := owners[addr]; ok {
			return fmt.Errorf("--peers: brokers %d and %d have the same address %q", other, id, addr)
		}
		owners[addr] = id
	}
	for _, addr := range c.Join {
		if err := checkDialable(addr); err != nil {
			return fmt.Errorf("--join: %w", err)
		}
	}
	if len(c.Join) == 1 && (c.Join[0] == c.PeerListen || c.Join[0] == c.PeerAdvertise) {
		return fmt.Errorf("--join %q is this broker's own address: name a broker of the running cluster", c.Join[0])
	}
	if _, _, err := splitAdvertised(c.PeerAdvertise); err != nil {
		return fmt.Errorf("--peer-advertise: %w", err)
	}
	switch addr := c.peerListen(); {
	case addr != "":
		if _, _, err := splitAddr(addr); err != nil {
			return fmt.Errorf("--peer-listen: %w", err)
		}
	case len(c.Peers) > 0:
		return fmt.Errorf("broker %d is not in --peers: check --id, or add --peer-listen to join through them", c.ID)
	case len(c.Join) > 0:
		return errors.New("--join needs --peer-listen, so that the cluster can dial back")
	case c.PeerAdvertise != "":
		return errors.New("--peer-advertise needs --peer-listen")
	}
	return nil
}

func (c *Config) peerListen() string { return cmp.Or(c.PeerListen, c.Peers[c.ID]) }
