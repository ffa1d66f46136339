// Package server runs brokers: it holds the data directory and the ports, and
// has the goroutines that drive a node with real time, disks and sockets.
package server

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/viewlog/viewlog/internal/httpapi"
	"github.com/viewlog/viewlog/internal/kafkaapi"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/internal/peer"
	"github.com/viewlog/viewlog/internal/version"
)

const (
	// stopTimeout leaves room, within ten seconds, to close the connections.
	stopTimeout = 8 * time.Second
	// drainTimeout is for a stopped node's last packets to leave.
	drainTimeout = 200 * time.Millisecond
)

// Broker is a running broker.
type Broker struct {
	cfg   Config
	log   *slog.Logger
	lock  *dirLock
	used  bool // the directory held data at the start
	keys  *keyring
	ports *ports
	loop  *loop
	kafka *kafkaapi.Server
	web   *httpapi.Server            // nil without a port
	links atomic.Pointer[peer.Links] // nil until the node is open

	// missingAdmin creates the first superuser, and is nil once the loop has seen that user.
	missingAdmin *metadata.AlterUser

	// phase says what the broker is doing until its loop runs, and is nil after.
	phase   atomic.Pointer[string]
	serving chan struct{} // closed once Kafka clients are let in

	stopping, aborted context.Context
	stop, abort       context.CancelFunc
	done              chan struct{}
	err               error // set before done is closed
}

// Start takes the broker's directory and ports, and returns while the broker
// recovers and joins its cluster in the background.
func Start(cfg Config) (*Broker, error) {
	b, err := reserve(cfg)
	if err != nil {
		return nil, err
	}
	if err := b.claim(); err != nil {
		b.release()
		return nil, err
	}
	go b.live()
	return b, nil
}

// reserve does all of a start that writes nothing, so that a mistake leaves no trace.
func reserve(cfg Config) (*Broker, error) {
	if err := cfg.check(); err != nil {
		return nil, err
	}
	keys, err := openKeyring(&cfg.Security)
	if err != nil {
		return nil, &ConfigError{err}
	}
	admin, err := cfg.Security.firstUser()
	if err != nil {
		return nil, &ConfigError{err}
	}
	found, err := inspect(cfg.DataDir)
	if err != nil {
		return nil, err
	}
	b := &Broker{cfg: cfg, keys: keys, missingAdmin: admin, used: len(found.others) > 0, loop: newLoop(), serving: make(chan struct{}), done: make(chan struct{})}
	if cfg.FS != nil {
		entries, _ := cfg.FS.ReadDir(".") // opening the node reports a failure
		b.used = len(entries) > 0
	}
	if found.marked {
		if err := b.claim(); err != nil {
			return nil, err
		}
	}
	if found.devBrokers > 0 {
		b.release()
		return nil, fmt.Errorf("data directory %q holds a --dev %d cluster: use that flag or another --data-dir", cfg.DataDir, found.devBrokers)
	}
	if b.ports, err = bindPorts(&cfg); err != nil {
		b.release()
		return nil, err
	}
	if b.ports.http != nil {
		b.ports.http = keys.secure(b.ports.http, cfg.Security.httpDoor())
	}
	b.log = cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	b.stopping, b.stop = context.WithCancel(context.Background())
	b.aborted, b.abort = context.WithCancel(context.Background())
	b.setPhase("starting")
	return b, nil
}

// claim locks the directory, which creates it if need be.
func (b *Broker) claim() (err error) {
	if b.lock == nil {
		b.lock, err = lockDir(b.cfg.DataDir)
	}
	return err
}

func (b *Broker) release() {
	if b.ports != nil {
		b.ports.close()
	}
	b.lock.release()
}

func (b *Broker) setPhase(phase string) { b.phase.Store(&phase) }

// live is the broker's life from its ports being bound to its end.
func (b *Broker) live() {
	defer close(b.done)
	defer b.release()
	defer b.loop.close()

	plan := planDescriptors(&b.cfg, descriptorLimit()/(1+b.cfg.housemates))
	b.cfg.Store.MaxOpenFiles, b.cfg.Limits.MaxConnections = plan.files, plan.kafka

	kafka := kafkaapi.New(b.loop, kafkaapi.Options{
		Logger: b.logger(), DataDir: b.cfg.DataDir, AutoCreateTopics: b.cfg.AutoCreateTopics,
		MaxRequestBytes: b.cfg.Limits.MaxRequestBytes, MaxDecompressedBytes: b.cfg.Limits.MaxDecompressedBytes,
		MaxConnections: plan.kafka, MemoryBytes: int64(b.cfg.Limits.RequestMemoryBytes),
		MeasureDisk: b.measureDisk, DialBroker: b.dialBroker, Settings: b.kafkaSettings(), IdleTimeout: b.cfg.Limits.IdleTimeout,
		MaxUnauthenticatedBytes: b.cfg.Limits.MaxUnauthenticatedBytes, Policy: b.cfg.policy(), AuthTimeout: b.cfg.Security.AuthTimeout, SessionLifetime: b.cfg.Security.SessionLifetime,
	})
	b.kafka = kafka
	// HTTP comes first, so that a long recovery is not taken for death.
	if b.ports.http != nil {
		b.web = b.startHTTP(plan.http)
		defer b.web.Close()
	}
	var listeners, chores sync.WaitGroup
	b.startSecurity(&chores)
	failures := make(chan error, len(b.ports.kafka))
	for i, l := range b.ports.kafka {
		name := b.cfg.Listeners[i].Name
		door := b.cfg.Security.kafkaDoor(name)
		listeners.Go(func() {
			err := kafka.Serve(b.keys.secure(newGate(l, b.serving), door), kafkaapi.Listener{Name: name, Mechanisms: door.mechanisms})
			if err != nil && !isClosed(b.loop.Done()) {
				failures <- fmt.Errorf("listener %s failed: %w", name, err)
				b.stop()
			}
		})
	}

	b.err = b.runNode()

	b.loop.close()
	kafka.Close()
	listeners.Wait()
	chores.Wait()
	if b.err == nil && len(failures) > 0 {
		b.err = <-failures
	}
}

// startSecurity starts goroutines that end with the loop.
func (b *Broker) startSecurity(chores *sync.WaitGroup) {
	for _, weakness := range b.cfg.weaknesses() {
		b.logger().Warn(weakness)
	}
	chores.Go(func() {
		b.keys.follow(b.loop.ended, b.logger(), func() {
			if links := b.links.Load(); links != nil {
				links.Reauthenticate()
			}
		})
	})
	if cmd := b.missingAdmin; cmd != nil {
		chores.Go(func() { b.createAdmin(b.loop.ended, *cmd) })
	}
}

func (b *Broker) logger() *slog.Logger { return b.log.With("id", b.cfg.ID) }

// runNode opens the node and drives it to its end.
func (b *Broker) runNode() error {
	n, err := b.open()
	if n == nil {
		return err
	}
	at := b.ports.addresses
	b.logger().Info("started", "version", version.String(), "kafka", at.Kafka, "http", at.HTTP, "peer", at.Peer, "data_dir", at.DataDir, "max_connections", b.cfg.Limits.MaxConnections)

	links := peer.New(peer.Options{ID: b.cfg.ID, Advertise: at.Peer, Handler: b.loop, Client: b.serveBroker, Trust: b.keys.peerTrust, Logger: b.logger(), Dial: b.cfg.Dial})
	b.links.Store(links)
	defer links.Close()
	if b.ports.peer != nil {
		links.Listen(b.ports.peer)
	}
	defer context.AfterFunc(b.stopping, func() {
		if b.aborted.Err() == nil {
			if b.web != nil {
				b.web.Drain()
			}
			b.loop.inbox.put(input{class: classUrgent, call: (*node.Node).Shutdown})
		}
	})()

	b.loop.watchers = append(b.loop.watchers, b.openGate)
	b.phase.Store(nil)
	err = b.loop.run(n, links, b.cfg.Peers, b.aborted.Done())
	if err == nil {
		ctx, cancel := context.WithTimeout(b.aborted, drainTimeout)
		defer cancel()
		links.Drain(ctx)
	}
	if err = cmp.Or(err, n.Close()); err != nil {
		return fmt.Errorf("broker %d stopped: %w", b.cfg.ID, err)
	}
	return nil
}

func (b *Broker) openNode(peers map[int32]string) (*node.Node, error) {
	b.setPhase("recovering the data directory")
	upkeep := b.cfg.Upkeep
	cfg := node.Config{
		ID: b.cfg.ID, Rack: b.cfg.Rack, PeerAddr: b.ports.addresses.Peer, Endpoints: b.ports.endpoints, Peers: peers,
		Restored: b.cfg.Restored, Logger: b.logger(), Store: b.cfg.Store, Coordinators: b.cfg.Coordinators,
		CacheBytes: b.cfg.Limits.CacheBytes, MaxProducers: b.cfg.Limits.MaxProducers, MaxReplicas: b.cfg.Limits.MaxReplicas, MaxKeys: b.cfg.Limits.MaxIdempotencyKeys,
		SweepInterval: upkeep.SweepInterval, LeaveBehindAfter: upkeep.LeaveBehindAfter, ScrubInterval: upkeep.ScrubInterval,
		ScrubBytesPerSecond: upkeep.ScrubBytesPerSecond, SnapshotBytesPerSecond: upkeep.SnapshotBytesPerSecond,
		ReturnPrimariesAfter: upkeep.ReturnPrimariesAfter,
		CompactionKeys:       upkeep.CompactionKeys, MetadataSegmentBytes: int64(upkeep.MetadataSegmentBytes),
	}
	_, _ = rand.Read(cfg.Seed[:]) // It never fails.
	n, err := node.Open(b.disk(), cfg, time.Now())
	var wrong *node.WrongDirectoryError
	if errors.As(err, &wrong) {
		return nil, fmt.Errorf("data directory %q belongs to broker %d, but --id is %d: use --id %[2]d or an empty directory", b.cfg.DataDir, wrong.Owner, b.cfg.ID)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot open data directory %q: %w", b.cfg.DataDir, err)
	}
	return n, nil
}

// openGate lets Kafka clients in once the broker is ready. A broker that finds
// itself in the metadata on its own disk does not wait for that, because its
// partitions must work while the metadata group is down. Under other addresses
// it would only send clients to the old ones.
func (b *Broker) openGate(n *node.Node) bool {
	self, listed := n.Image().Broker(b.cfg.ID)
	if b.used && listed && slices.Equal(self.Endpoints, b.ports.endpoints) || b.ready(n) {
		close(b.serving)
		return true
	}
	return false
}

// Addresses returns where the broker can be reached, with the ports it got.
func (b *Broker) Addresses() Addresses { return b.ports.addresses }

// Done is closed when the broker has ended and holds nothing any more.
func (b *Broker) Done() <-chan struct{} { return b.done }

// Wait waits for the broker's end, and returns the failure that caused it, if any.
func (b *Broker) Wait() error {
	<-b.done
	return b.err
}

// Stop hands the broker's primaries over, while it still serves clients and
// peers, and then ends it.
func (b *Broker) Stop() error {
	b.stop()
	select {
	case <-b.loop.Done():
		return b.Wait()
	case <-time.After(stopTimeout):
		return cmp.Or(b.Crash(), fmt.Errorf("broker %d did not stop cleanly within %v", b.cfg.ID, stopTimeout))
	}
}

// Crash ends the broker as a killed process ends: it tells nobody, and starts no further write.
func (b *Broker) Crash() error {
	b.abort()
	b.stop()
	return b.Wait()
}
