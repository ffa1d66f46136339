package server

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
)

// startDev starts n brokers in folders below the data directory, on
// consecutive ports from those of base. The lock is for that directory itself.
func startDev(base Config, n int) (_ Group, lock *dirLock, err error) {
	configs, err := devConfigs(base, n)
	if err != nil {
		return nil, nil, err
	}
	dir := base.DataDir
	found, err := inspect(dir)
	if err != nil {
		return nil, nil, err
	}
	var held *dirLock
	defer func() {
		if err != nil {
			held.release()
		}
	}()
	if found.marked {
		if held, err = lockDir(dir); err != nil {
			return nil, nil, err
		}
	}
	switch {
	case found.devBrokers == 0 && len(found.others) > 0:
		return nil, nil, fmt.Errorf("data directory %q holds a single broker's data: leave out --dev or use another --data-dir", dir)
	case found.devBrokers > n:
		// Too few might never find a majority. More can join, or refill a folder that was removed.
		return nil, nil, fmt.Errorf("data directory %q holds a --dev %d cluster: use that flag or another --data-dir", dir, found.devBrokers)
	}

	g, err := reserveGroup(configs)
	if err != nil {
		return nil, nil, err
	}
	if held == nil {
		if held, err = lockDir(dir); err != nil {
			g.release()
			return nil, nil, err
		}
	}
	return g, held, g.start()
}

func devConfigs(base Config, n int) ([]Config, error) {
	if len(base.Peers) > 0 || len(base.Join) > 0 {
		return nil, &ConfigError{errors.New("--dev starts a cluster of its own: leave out --peers and --join")}
	}
	// Nobody else needs to know the peer ports, so any free ones do.
	base.PeerListen = cmp.Or(base.PeerListen, "127.0.0.1:0")
	if err := base.check(); err != nil {
		return nil, err
	}
	base.housemates = n - 1
	configs := make([]Config, n)
	for i := range configs {
		cfg := base
		cfg.ID = int32(i + 1)
		cfg.DataDir = filepath.Join(base.DataDir, devPrefix+strconv.Itoa(i+1))
		cfg.Listeners = slices.Clone(base.Listeners)
		addrs := []*string{&cfg.HTTPListen, &cfg.PeerListen, &cfg.PeerAdvertise}
		for j := range cfg.Listeners {
			addrs = append(addrs, &cfg.Listeners[j].Addr, &cfg.Listeners[j].Advertise)
		}
		for _, addr := range addrs {
			// What has no port, or port 0, stays as it is.
			if host, port, err := splitAddr(*addr); err == nil && port != 0 {
				*addr = joinAddr(host, port+i)
			}
		}
		configs[i] = cfg
	}
	return configs, nil
}
