package procs

import (
	"bytes"
	"fmt"
	"os"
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
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", c.running(id).cmd.Process.Pid))
	if err != nil {
		c.t.Fatal(err)
	}
	// Fields are numbered as in proc(5). The second is the name, which may hold spaces.
	fields := bytes.Fields(stat[bytes.LastIndexByte(stat, ')')+1:])
	field := func(number int) int64 {
		n, err := strconv.ParseInt(string(fields[number-3]), 10, 64)
		if err != nil {
			c.t.Fatal(err)
		}
		return n
	}
	return time.Duration(field(14)+field(15)) * clockTick, field(24) * int64(os.Getpagesize())
}
