// Package server runs brokers: it holds the data directory and the ports, and
// has the goroutines that drive a node with real time, disks and sockets.
package server

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/viewlog/viewlog/internal/httpapi"
	"github.com/viewlog/viewlog/internal/kafkaapi"
	"github.com/viewlog/viewlog/internal/metadata"
	"github.com/viewlog/viewlog/internal/peer"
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

func (b *Broker) setPhase(phase string) { b.phase.Store(&phase) }

func (b *Broker) logger() *slog.Logger { return b.log.With("id", b.cfg.ID) }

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

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
