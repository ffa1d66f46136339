package server

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"sync"
	"time"
)

// exitTimeout keeps the promise of an exit within ten seconds even if the disk hangs.
const exitTimeout = 9500 * time.Millisecond

// Process describes what one broker process runs.
type Process struct {
	Config
	// Dev, unless 0, runs that many brokers as one cluster.
	Dev int
	// Ephemeral keeps the data in a temporary directory, and removes it at the end.
	Ephemeral bool
	// Topics are created at the start unless they exist.
	Topics []Topic
}

// Announcement is the line of JSON that a process prints once it serves.
type Announcement struct {
	// Bootstrap lists the brokers' Kafka addresses, as clients take them.
	Bootstrap string      `json:"bootstrap"`
	Brokers   []Addresses `json:"brokers"`
}

// Run runs the process's brokers until ctx ends, which is a clean stop, or one
// of them fails. It writes the Announcement to out.
func Run(ctx context.Context, p Process, out io.Writer) (err error) {
	if p.Ephemeral {
		if p.DataDir, err = os.MkdirTemp("", "viewlog-"); err != nil {
			return fmt.Errorf("--ephemeral: %w", err)
		}
		defer func() { err = cmp.Or(err, os.RemoveAll(p.DataDir)) }()
	}
	g, lock, err := p.start()
	if err != nil {
		return err
	}
	defer lock.release()

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var helpers sync.WaitGroup
	defer helpers.Wait()
	for _, b := range g {
		helpers.Go(func() {
			b.explainDelay(ctx)
			select {
			case <-b.Done():
				if !b.left() || !slices.ContainsFunc(g, func(other *Broker) bool { return !other.left() }) {
					cancel()
				}
			case <-ctx.Done():
			}
		})
	}

	err = g.announce(ctx, p.Topics, out)
	if err == nil || ctx.Err() != nil || errors.Is(err, errStopped) {
		// A broker that has stopped gives its own reason below.
		err = nil
		<-ctx.Done()
	}
	cancel()
	stopped := make(chan error, 1)
	go func() { stopped <- g.Stop() }()
	select {
	case failure := <-stopped:
		return cmp.Or(failure, err)
	case <-time.After(exitTimeout):
		return fmt.Errorf("gave up after %v of waiting for the disk; the next start recovers the data directory", exitTimeout)
	}
}

func (p Process) start() (Group, *dirLock, error) {
	if p.Dev > 0 {
		return startDev(p.Config, p.Dev)
	}
	b, err := Start(p.Config)
	return Group{b}, nil, err
}

func (g Group) announce(ctx context.Context, topics []Topic, out io.Writer) error {
	if err := g.AwaitReady(ctx); err != nil {
		return err
	}
	if g = slices.DeleteFunc(slices.Clone(g), (*Broker).left); len(g) == 0 {
		return errStopped
	}
	for _, t := range topics {
		for _, b := range g {
			if err := b.ensureTopic(ctx, t); err != nil {
				return err
			}
		}
	}
	var a Announcement
	var kafka []string
	for _, b := range g {
		a.Brokers = append(a.Brokers, b.Addresses())
		kafka = append(kafka, b.Addresses().Kafka)
	}
	a.Bootstrap = strings.Join(kafka, ",")
	g[0].log.Info("serving Kafka clients", "bootstrap", a.Bootstrap)
	if err := json.NewEncoder(out).Encode(a); err != nil {
		g[0].log.Warn("cannot print the addresses", "error", err)
	}
	return nil
}
