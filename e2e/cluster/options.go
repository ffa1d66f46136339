package cluster

import (
	"cmp"
	"log/slog"
	"time"

	"github.com/viewlog/viewlog/consumergroup"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/internal/server"
	"github.com/viewlog/viewlog/segment"
	"github.com/viewlog/viewlog/txn"
)

// Options describe a cluster. The zero value is one broker on loopback.
type Options struct {
	// Brokers is the number of founders, with ids from 1.
	Brokers int
	// InMemory uses no sockets. Clients must then connect through [Cluster.Dial].
	InMemory bool
	// Racks names each broker's rack, in the order of their ids.
	Racks []string
	// NoAutoCreateTopics stops clients from creating topics by using them.
	NoAutoCreateTopics bool
	// Security turns on TLS and authentication.
	Security Security
	// Logger takes the brokers' logs. By default their last lines are shown if the test fails.
	Logger *slog.Logger
	// Storage tunes the brokers' disks and their upkeep.
	Storage Storage
	// Coordinators tunes consumer groups and transactions.
	Coordinators Coordinators
	// Disk, if not nil, is called once for each broker, and may return a file
	// system that holds its data in place of [Cluster.Dir]: a fake, small or
	// failing disk. Nil means that directory, where nothing is synced.
	Disk func(id int32) segment.FS
}

// Storage holds the broker's flags of the same names. Zero means the broker's
// default, except where a comment says otherwise.
type Storage struct {
	SweepInterval, LeaveBehindAfter, ScrubInterval time.Duration
	SnapshotBytesPerSecond                         int
	CompactionKeys, MetadataSegmentBytes           int
	// DiskReserveBytes is 4 MiB by default, and negative for none. JournalFileBytes
	// is 2 MiB. Both are allocated at a first start, so small ones make tests quick.
	DiskReserveBytes, JournalFileBytes int64
}

func (s Storage) configure(cfg *server.Config) {
	cfg.Store = segment.Options{JournalFileBytes: cmp.Or(s.JournalFileBytes, 2<<20), ReserveBytes: cmp.Or(s.DiskReserveBytes, 4<<20)}
	cfg.Upkeep = server.Upkeep{
		SweepInterval: s.SweepInterval, LeaveBehindAfter: s.LeaveBehindAfter, ScrubInterval: s.ScrubInterval,
		SnapshotBytesPerSecond: s.SnapshotBytesPerSecond, CompactionKeys: s.CompactionKeys, MetadataSegmentBytes: s.MetadataSegmentBytes,
	}
}

// Coordinators holds the broker's flags of the same names. Zero means the broker's
// default, except where a comment says otherwise. A group's member may ask for a session
// as short as a millisecond, so that it is missed soon.
type Coordinators struct {
	// CoordinatorPartitions is 4 by default, which makes a group's first use quick.
	CoordinatorPartitions                       int
	GroupSessionTimeout, GroupHeartbeatInterval time.Duration
	OffsetRetention, TransactionalIDExpiry      time.Duration
}

func (o Coordinators) configure(cfg *server.Config) {
	cfg.Coordinators = node.Coordinators{
		Partitions: cmp.Or(o.CoordinatorPartitions, 4),
		Groups: consumergroup.Options{
			MinSessionTimeout: time.Millisecond,
			SessionTimeout:    o.GroupSessionTimeout, HeartbeatInterval: o.GroupHeartbeatInterval, OffsetRetention: o.OffsetRetention,
		},
		Transactions: txn.Options{IDExpiry: o.TransactionalIDExpiry},
	}
}
