package procs

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
	"time"
)

// clockTick is the unit of the times in /proc, on every Linux.
const clockTick = 10 * time.Millisecond

// dieWithParent covers a test that times out, and so runs no cleanup.
func dieWithParent() *syscall.SysProcAttr { return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }

// Usage returns the CPU time that a broker has used, and its resident bytes.
func (c *Cluster) Usage(id int32) (cpu time.Duration, resident int64) {
	c.t.Helper()
	cpu, resident, err := ProcessUsage(c.running(id).cmd.Process.Pid)
	if err != nil {
		c.t.Fatal(err)
	}
	return cpu, resident
}

// ProcessUsage returns the CPU time that a process has used, and its resident bytes.
func ProcessUsage(pid int) (cpu time.Duration, resident int64, err error) {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	if err != nil {
		return 0, 0, err
	}
	// Fields are numbered as in proc(5). The second is the name, which may hold spaces.
	fields := bytes.Fields(stat[bytes.LastIndexByte(stat, ')')+1:])
	field := func(number int) int64 {
		n, malformed := strconv.ParseInt(string(fields[number-3]), 10, 64)
		err = errors.Join(err, malformed)
		return n
	}
	cpu, resident = time.Duration(field(14)+field(15))*clockTick, field(24)*int64(os.Getpagesize())
	return cpu, resident, err
}

// OpenFiles returns what each of a broker's descriptors leads to, as proc(5) names it.
func (c *Cluster) OpenFiles(id int32) (names []string) {
	c.t.Helper()
	links, err := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", c.running(id).cmd.Process.Pid))
	if err != nil {
		c.t.Fatal(err)
	}
	for _, link := range links {
		if name, err := os.Readlink(link); err == nil { // else it has just been closed
			names = append(names, name)
		}
	}
	return names
}
