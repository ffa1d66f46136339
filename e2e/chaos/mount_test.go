//go:build linux

package chaos

import (
	"fmt"
	"os"
	"os/exec"
	"syscall"
)

// ownMountsVariable is set in a copy of this process that has a mount namespace to itself.
const ownMountsVariable = "CHAOS_OWN_MOUNTS"

func mayMount() bool { return os.Getenv(ownMountsVariable) != "" }

// runAgainWithOwnMounts needs no privileges, and leaves no mount behind however the tests end.
func runAgainWithOwnMounts() (exitCode int) {
	cmd := exec.Command(os.Args[0], os.Args[1:]...)
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), ownMountsVariable+"=1"), os.Stdout, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags: syscall.CLONE_NEWUSER | syscall.CLONE_NEWNS, Pdeathsig: syscall.SIGKILL,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}}, GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	if err := cmd.Run(); cmd.ProcessState == nil {
		fmt.Fprintln(os.Stderr, "-small-disks needs a user namespace, which this system refuses:", err)
		return 1
	}
	return cmd.ProcessState.ExitCode()
}

// mountDisk makes a file system in memory, with room for the journal and for what the run will write.
func (w *world) mountDisk(id int32) string {
	dir, mebibytes := w.t.TempDir(), 160+int(forFlag.Seconds())/8
	if err := syscall.Mount("tmpfs", dir, "tmpfs", 0, fmt.Sprintf("size=%dm", mebibytes)); err != nil {
		w.t.Fatalf("-small-disks cannot mount a tmpfs: %v", err)
	}
	w.t.Cleanup(func() { w.must(syscall.Unmount(dir, syscall.MNT_DETACH)) })
	w.disks[id] = dir
	return dir
}
