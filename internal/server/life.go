package server

import (
	"cmp"
	"context"
	"fmt"
	"sync"

	"github.com/viewlog/viewlog/internal/kafkaapi"
	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/internal/peer"
	"github.com/viewlog/viewlog/internal/version"
)

// live is the broker's life from its ports being bound to its end.
func (b *Broker) live() {
	defer close(b.done)
	defer b.release()
	defer b.loop.close()

	plan := planDescriptors(&b.cfg, descriptorLimit()/(1+b.cfg.housemates))
	b.cfg.Store.MaxOpenFiles, b.cfg.Limits.MaxConnections = plan.files, plan.kafka

	b.kafka = kafkaapi.New(b.loop, kafkaapi.Options{
		Logger: b.logger(), DataDir: b.cfg.DataDir, AutoCreateTopics: b.cfg.AutoCreateTopics,
		MaxRequestBytes: b.cfg.Limits.MaxRequestBytes, MaxDecompressedBytes: b.cfg.Limits.MaxDecompressedBytes,
		MaxConnections: plan.kafka, MemoryBytes: int64(b.cfg.Limits.RequestMemoryBytes),
		MeasureDisk: b.measureDisk, DialBroker: b.dialBroker, Settings: b.kafkaSettings(), IdleTimeout: b.cfg.Limits.IdleTimeout,
		MaxUnauthenticatedBytes: b.cfg.Limits.MaxUnauthenticatedBytes, Policy: b.cfg.policy(), AuthTimeout: b.cfg.Security.AuthTimeout, SessionLifetime: b.cfg.Security.SessionLifetime,
	})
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
			err := b.kafka.Serve(b.keys.secure(newGate(l, b.serving), door), kafkaapi.Listener{Name: name, Mechanisms: door.mechanisms})
			if err != nil && !isClosed(b.loop.Done()) {
				failures <- fmt.Errorf("listener %s failed: %w", name, err)
				b.stop()
			}
		})
	}

	b.err = b.runNode()

	b.loop.close()
	b.kafka.Close()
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
