package cluster

import (
	"os"
	"path"

	"github.com/viewlog/viewlog/internal/node"
	"github.com/viewlog/viewlog/internal/server"
	"github.com/viewlog/viewlog/segment"
)

// Crash ends a broker abruptly, as SIGKILL does. If it is down, nothing happens.
func (c *Cluster) Crash(id int32) {
	c.t.Helper()
	c.end(id, (*server.Broker).Crash)
}

// Stop ends a broker as SIGTERM does, after it has handed its primaries over.
// If it is down, nothing happens.
func (c *Cluster) Stop(id int32) {
	c.t.Helper()
	c.end(id, (*server.Broker).Stop)
}

func (c *Cluster) end(id int32, how func(*server.Broker) error) {
	c.t.Helper()
	if b := c.swap(id, nil); b != nil {
		if err := how(b); err != nil {
			c.t.Fatalf("cluster: %v", err)
		}
	}
}

// Restart starts a broker again on its directory and addresses, after a Stop
// if it is running. It returns once the broker has read its directory. Being
// ready may take other brokers that are still down: see [Cluster.WaitReady].
func (c *Cluster) Restart(id int32) {
	c.t.Helper()
	c.Stop(id)
	b := c.start(id)
	ctx, cancel := c.deadline()
	defer cancel()
	if err := b.Await(ctx, func(*node.Node) bool { return true }); err != nil {
		c.t.Fatalf("cluster: broker %d did not start: %v%s", id, err, c.troubles())
	}
}

// Wipe crashes a broker and empties its directory, as if its disk had been
// replaced. It stays down until Restart.
func (c *Cluster) Wipe(id int32) {
	c.t.Helper()
	c.Crash(id)
	err := os.RemoveAll(c.Dir(id))
	if disk := c.member(id).disk; disk != nil && err == nil {
		err = empty(disk, ".")
	}
	if err != nil {
		c.t.Fatalf("cluster: %v", err)
	}
}

func empty(disk segment.FS, dir string) error {
	entries, err := disk.ReadDir(dir)
	if err != nil {
		return err
	}
	for _, e := range entries {
		name := path.Join(dir, e.Name)
		if e.Dir {
			if err := empty(disk, name); err != nil {
				return err
			}
		}
		if err := disk.Remove(name); err != nil {
			return err
		}
	}
	return disk.SyncDir(dir)
}

// Add starts one more broker, which joins the cluster, and returns its id once it is ready.
func (c *Cluster) Add() int32 {
	c.t.Helper()
	var join []string
	for _, b := range c.running() {
		join = append(join, b.Addresses().Peer)
	}
	if len(join) == 0 {
		c.t.Fatal("cluster: no broker is running that a new one could join")
	}
	m := c.newMember()
	m.config.Join = join
	c.start(m.config.ID)
	c.WaitReady()
	return m.config.ID
}
