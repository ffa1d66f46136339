package main

import (
	"bytes"
	"debug/elf"
	"debug/macho"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
)

const versionPackage = "github.com/viewlog/viewlog/internal/version"

// build returns both commands for one platform.
func (c checkout) build(goos, goarch string) (binaries []file, err error) {
	dir, err := os.MkdirTemp("", "viewlog-release-")
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()

	linker := fmt.Sprintf("-ldflags=-s -w -X %[1]s.tag=%s -X %[1]s.commit=%[3]s -X %[1]s.modified=%[4]t", versionPackage, c.tag, c.commit, c.modified)
	cmd := exec.Command("go", "build", "-trimpath", "-buildvcs=false", linker, "-o", dir, "./cmd/broker", "./cmd/logctl")
	cmd.Dir, cmd.Stdout, cmd.Stderr = c.root, os.Stderr, os.Stderr
	// The builder's own settings must not reach the binaries. An empty GOFLAGS would fall back on Go's settings file.
	cmd.Env = append(os.Environ(), "GOOS="+goos, "GOARCH="+goarch, "CGO_ENABLED=0", "GOAMD64=v1", "GOARM64=v8.0", "GOFLAGS=-mod=readonly", "GOWORK=off")
	if err := cmd.Run(); err != nil {
		return nil, fmt.Errorf("go build: %w", err)
	}
	for _, name := range []string{"broker", "logctl"} {
		content, err := os.ReadFile(filepath.Join(dir, name))
		if err == nil {
			err = checkBinary(content, goos, goarch)
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
		binaries = append(binaries, file{name, 0o755, content})
	}
	return binaries, nil
}

// checkBinary stands in for running a binary of another platform. On macOS every program links the system's library.
func checkBinary(content []byte, goos, goarch string) error {
	if goos == "darwin" {
		f, err := macho.NewFile(bytes.NewReader(content))
		if err == nil && f.Cpu != map[string]macho.Cpu{"amd64": macho.CpuAmd64, "arm64": macho.CpuArm64}[goarch] {
			err = fmt.Errorf("it is built for %v", f.Cpu)
		}
		return err
	}
	f, err := elf.NewFile(bytes.NewReader(content))
	switch {
	case err != nil:
		return err
	case f.Machine != map[string]elf.Machine{"amd64": elf.EM_X86_64, "arm64": elf.EM_AARCH64}[goarch]:
		return fmt.Errorf("it is built for %v", f.Machine)
	case slices.ContainsFunc(f.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP || p.Type == elf.PT_DYNAMIC }):
		return errors.New("it is linked dynamically")
	}
	return nil
}
