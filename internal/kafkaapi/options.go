package kafkaapi

import (
	"cmp"
	"context"
	"log/slog"
	"net"
	"time"

	"github.com/viewlog/viewlog/internal/auth"
)

// Options configures a Server. Zero limits mean the defaults.
type Options struct {
	Logger *slog.Logger
	// MaxRequestBytes limits a frame (100 MiB), MaxDecompressedBytes what one
	// batch expands to (64 MiB), and MaxConnections all listeners together (20,000).
	MaxRequestBytes, MaxDecompressedBytes, MaxConnections int
	// MaxUnauthenticatedBytes limits a frame before SASL has succeeded (512 KiB).
	MaxUnauthenticatedBytes int
	// MemoryBytes is the budget for requests and replies (256 MiB).
	MemoryBytes int64
	// IdleTimeout closes a connection on which nothing happens (ten minutes).
	IdleTimeout time.Duration
	// AutoCreateTopics lets a Metadata request create the topics it names.
	AutoCreateTopics bool
	// DataDir is only reported, never opened.
	DataDir string
	// MeasureDisk, if set, returns the size of DataDir's disk and the room on it.
	MeasureDisk func() (total, usable int64)
	// DialBroker, if set, opens a connection that another broker passes to ServeBroker.
	DialBroker func(ctx context.Context, id int32) (net.Conn, error)
	// Settings are described as read-only configs.
	Settings []Setting
	// Policy says whether the ACLs apply, and to whom they do not.
	Policy auth.Policy
	// AuthTimeout is the time that a client has for TLS and SASL together (ten seconds).
	AuthTimeout time.Duration
	// SessionLifetime has SASL clients authenticate again that often. Zero means never.
	SessionLifetime time.Duration
}

// Listener describes one of a Server's ports. It speaks TLS if it accepts *tls.Conn.
type Listener struct {
	// Name selects the advertised addresses that clients are given.
	Name string
	// Mechanisms are those of auth.Mechanisms that it offers. With any, clients must use one.
	Mechanisms []string
}

const (
	defaultMaxRequestBytes         = 100 << 20
	defaultMaxDecompressedBytes    = 64 << 20
	defaultMaxUnauthenticatedBytes = 512 << 10
	defaultMaxConnections          = 20_000
	defaultMemoryBytes             = 256 << 20
	defaultAuthTimeout             = 10 * time.Second
	defaultIdleTimeout             = 10 * time.Minute
)

func (o *Options) fillDefaults() {
	o.MaxRequestBytes = cmp.Or(o.MaxRequestBytes, defaultMaxRequestBytes)
	o.MaxDecompressedBytes = cmp.Or(o.MaxDecompressedBytes, defaultMaxDecompressedBytes)
	o.MaxUnauthenticatedBytes = cmp.Or(o.MaxUnauthenticatedBytes, defaultMaxUnauthenticatedBytes)
	o.MaxConnections = cmp.Or(o.MaxConnections, defaultMaxConnections)
	o.MemoryBytes = cmp.Or(o.MemoryBytes, defaultMemoryBytes)
	o.IdleTimeout = cmp.Or(o.IdleTimeout, defaultIdleTimeout)
	o.AuthTimeout = cmp.Or(o.AuthTimeout, defaultAuthTimeout)
}
