//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/viewlog/viewlog/e2e/internal/ports"
	"github.com/viewlog/viewlog/e2e/internal/procs"
)

const replicas = 3

// A product knows how to run one kind of broker.
type product interface {
	// format prepares a broker's empty data directory.
	format(ctx context.Context, c *cluster, b *broker) error
	command(c *cluster, b *broker) *exec.Cmd
	// topicFiles returns a pattern for the folders of a topic in a data directory.
	topicFiles(topic string) string
}

// A cluster is three broker processes on loopback, which keep their addresses through restarts.
type cluster struct {
	name string
	product
	brokers  []*broker
	releases []func()
}

type broker struct {
	id             int
	addr, peerAddr string
	data, log      string
	process        *os.Process // nil while it is meant to be down
	exited         chan struct{}
}

func newCluster(name string, p product, dir string) (*cluster, error) {
	c := &cluster{name: name, product: p}
	for id := 1; id <= replicas; id++ {
		file := fmt.Sprint(name, "-", id)
		b := &broker{id: id, data: filepath.Join(dir, "data", file), log: filepath.Join(dir, "logs", file+".log")}
		for _, addr := range []*string{&b.addr, &b.peerAddr} {
			held, release, err := ports.Hold()
			if err != nil {
				return nil, errors.Join(err, c.close())
			}
			*addr, c.releases = held, append(c.releases, release)
		}
		c.brokers = append(c.brokers, b)
		if err := errors.Join(os.MkdirAll(filepath.Dir(b.log), 0o755), os.WriteFile(b.log, nil, 0o644)); err != nil {
			return nil, errors.Join(err, c.close())
		}
	}
	return c, nil
}

func (c *cluster) addrs() (addrs []string) {
	for _, b := range c.brokers {
		addrs = append(addrs, b.addr)
	}
	return addrs
}

// peers lists the brokers' ids and peer addresses, with a separator between the two.
func (c *cluster) peers(separator string) string {
	var peers []string
	for _, b := range c.brokers {
		peers = append(peers, fmt.Sprint(b.id, separator, b.peerAddr))
	}
	return strings.Join(peers, ",")
}

// wipe ends the brokers and removes their data.
func (c *cluster) wipe() (err error) {
	for _, b := range c.brokers {
		b.kill()
		err = errors.Join(err, os.RemoveAll(b.data))
	}
	return err
}

func (c *cluster) close() error {
	for _, release := range c.releases {
		defer release()
	}
	return c.wipe()
}

// renew leaves the brokers down, with directories that are ready for a first start.
func (c *cluster) renew(ctx context.Context) error {
	if err := c.wipe(); err != nil {
		return err
	}
	for _, b := range c.brokers {
		if err := os.MkdirAll(b.data, 0o755); err != nil {
			return err
		}
		if err := c.format(ctx, c, b); err != nil {
			return err
		}
	}
	return nil
}

// start starts the brokers that are down. It does not wait for them to serve.
func (c *cluster) start() error {
	for _, b := range c.brokers {
		if b.process != nil {
			continue
		}
		log, err := os.OpenFile(b.log, os.O_WRONLY|os.O_APPEND, 0)
		if err != nil {
			return err
		}
		cmd := c.command(c, b)
		cmd.Stdout, cmd.Stderr = log, log
		// A terminal's interrupt must reach only this process, which ends the brokers itself.
		cmd.SysProcAttr.Setpgid = true
		err = cmd.Start()
		_ = log.Close() // the broker has its own copy
		if err != nil {
			return err
		}
		exited := make(chan struct{})
		b.process, b.exited = cmd.Process, exited
		go func() {
			_ = cmd.Wait() // an exit is noticed by alive
			close(exited)
		}()
	}
	return nil
}

func (b *broker) kill() {
	if b.process != nil {
		_ = b.process.Kill() // it fails only if the process has ended
		<-b.exited
		b.process = nil
	}
}

// alive fails if a broker has ended by itself.
func (c *cluster) alive() error {
	for _, b := range c.brokers {
		select {
		case <-b.exited:
			if b.process != nil {
				return fmt.Errorf("broker %d of %s has ended: see %s", b.id, c.name, b.log)
			}
		default:
		}
	}
	return nil
}

// usage returns the CPU time of all running brokers, and the resident bytes of the largest.
func (c *cluster) usage() (cpu time.Duration, resident int64) {
	for _, b := range c.brokers {
		if b.process == nil {
			continue
		}
		// A broker that has ended is reported by alive.
		if used, bytes, err := procs.ProcessUsage(b.process.Pid); err == nil {
			cpu, resident = cpu+used, max(resident, bytes)
		}
	}
	return cpu, resident
}

// compilerCPU returns the CPU time of the brokers' just-in-time compilers, which only a JVM has.
func (c *cluster) compilerCPU() (total time.Duration) {
	for _, b := range c.brokers {
		if b.process == nil {
			continue
		}
		threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*", b.process.Pid)) // the pattern is valid
		for _, thread := range threads {
			// Threads come and go, and one that is gone counts for nothing.
			if name, _ := os.ReadFile(thread + "/comm"); strings.Contains(string(name), "CompilerThre") {
				var nanoseconds int64
				stat, _ := os.ReadFile(thread + "/schedstat")
				_, _ = fmt.Sscan(string(stat), &nanoseconds)
				total += time.Duration(nanoseconds)
			}
		}
	}
	return total
}

// eachFile visits a topic's files on all brokers, or with an empty name all their files.
func (c *cluster) eachFile(topic string, visit func(path string, info fs.FileInfo)) {
	for _, b := range c.brokers {
		roots := []string{b.data}
		if topic != "" {
			roots, _ = fs.Glob(os.DirFS(b.data), c.topicFiles(topic)) // the pattern is valid
			for i := range roots {
				roots[i] = filepath.Join(b.data, roots[i])
			}
		}
		for _, root := range roots {
			// Files come and go under a running broker.
			_ = filepath.Walk(root, func(path string, info fs.FileInfo, _ error) error {
				if info != nil && info.Mode().IsRegular() {
					visit(path, info)
				}
				return nil
			})
		}
	}
}

// diskBytes counts allocated blocks, since Kafka's indexes are sparse.
func (c *cluster) diskBytes(topic string) (total int64) {
	c.eachFile(topic, func(_ string, info fs.FileInfo) { total += info.Sys().(*syscall.Stat_t).Blocks * 512 })
	return total
}

// evict drops the brokers' synced files from the page cache.
func (c *cluster) evict() (err error) {
	c.eachFile("", func(path string, _ fs.FileInfo) {
		if f, failed := os.Open(path); failed == nil {
			err = errors.Join(err, unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED), f.Close())
		}
	})
	return err
}
