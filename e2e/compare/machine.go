//go:build linux

package main

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"
)

// A machine holds the limits that no broker can beat here.
type machine struct {
	CPU          string  `json:"cpu"`
	Cores        int     `json:"cores"`
	MemoryBytes  int64   `json:"memory_bytes"`
	Kernel       string  `json:"kernel"`
	LoopbackMBps float64 `json:"loopback_mb_per_second"`
	// SyncedMBps is the rate of each of three files that are appended to and synced at once, 1 MiB at a time.
	SyncedMBps float64 `json:"three_synced_copies_mb_per_second"`
	// SmallSyncedMBps is the same with 16 KiB at a time.
	SmallSyncedMBps float64 `json:"three_synced_copies_16k_mb_per_second"`
}

func measureMachine(dir string, each time.Duration, maxBytes int64) (m machine, err error) {
	m.Cores = runtime.NumCPU()
	if info, err := os.ReadFile("/proc/cpuinfo"); err == nil {
		if model := regexp.MustCompile(`model name\s*: (.*)`).FindSubmatch(info); model != nil {
			m.CPU = string(model[1])
		}
	}
	var system unix.Sysinfo_t
	var name unix.Utsname
	if err := errors.Join(unix.Sysinfo(&system), unix.Uname(&name)); err != nil {
		return m, err
	}
	m.MemoryBytes, m.Kernel = int64(system.Totalram)*int64(system.Unit), unix.ByteSliceToString(name.Release[:])

	// Zeros could be skipped by a virtual disk.
	block := make([]byte, 1<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(block)
	if m.LoopbackMBps, err = loopbackRate(block, each); err != nil {
		return m, err
	}
	if m.SyncedMBps, err = syncedRate(dir, block, each, maxBytes); err != nil {
		return m, err
	}
	m.SmallSyncedMBps, err = syncedRate(dir, block[:16<<10], each, maxBytes)
	return m, err
}

func loopbackRate(block []byte, d time.Duration) (float64, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return 0, err
	}
	defer func() { _ = l.Close() }()
	out, err := net.Dial("tcp", l.Addr().String())
	if err != nil {
		return 0, err
	}
	defer func() { _ = out.Close() }()
	in, err := l.Accept()
	if err != nil {
		return 0, err
	}
	defer func() { _ = in.Close() }()
	go func() {
		for err := error(nil); err == nil; {
			_, err = out.Write(block)
		}
	}()
	buffer := make([]byte, len(block))
	return rate(d, 1<<62, func() (int, error) { return io.ReadFull(in, buffer) })
}

func syncedRate(dir string, block []byte, d time.Duration, maxBytes int64) (float64, error) {
	rates := make([]float64, replicas)
	var all errgroup.Group
	for i := range rates {
		all.Go(func() error {
			f, err := os.Create(filepath.Join(dir, fmt.Sprint("probe-", i)))
			if err != nil {
				return err
			}
			rates[i], err = rate(d, maxBytes, func() (int, error) {
				n, err := f.Write(block)
				return n, errors.Join(err, unix.Fdatasync(int(f.Fd())))
			})
			return errors.Join(err, f.Close(), os.Remove(f.Name()))
		})
	}
	err := all.Wait()
	return slices.Min(rates), err
}

// rate repeats a step and returns its MB/s.
func rate(d time.Duration, maxBytes int64, step func() (int, error)) (float64, error) {
	began, total := time.Now(), int64(0)
	for time.Since(began) < d && total < maxBytes {
		n, err := step()
		if err != nil {
			return 0, err
		}
		total += int64(n)
	}
	return float64(total) / 1e6 / time.Since(began).Seconds(), nil
}
