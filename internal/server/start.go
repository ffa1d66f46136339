package server

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
)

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
