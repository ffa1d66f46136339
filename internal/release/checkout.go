package main

import (
	"bytes"
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// checkout is the git working tree that is released.
type checkout struct {
	root, commit string
	tag          string // empty unless the commit has one like v1.2.0
	committed    time.Time
	modified     bool
}

func readCheckout() (c checkout, err error) {
	ask := func(args ...string) (answer string) {
		if err == nil {
			answer, err = c.git(args...)
		}
		return answer
	}
	c.root = ask("rev-parse", "--show-toplevel")
	c.commit = ask("rev-parse", "HEAD")
	c.tag, _, _ = strings.Cut(ask("tag", "--points-at", "HEAD", "--sort=-version:refname", "--list", "v[0-9]*"), "\n")
	c.modified = ask("status", "--porcelain", "--untracked-files=normal") != ""
	stamp := ask("show", "--no-patch", "--no-show-signature", "--format=%ct", "HEAD")
	if err != nil {
		return c, fmt.Errorf("a release is built in a git clone: %w", err)
	}
	seconds, err := strconv.ParseInt(stamp, 10, 64)
	c.committed = time.Unix(seconds, 0)
	return c, err
}

func (c checkout) git(args ...string) (string, error) {
	var said bytes.Buffer
	cmd := exec.Command("git", args...)
	cmd.Dir, cmd.Stderr = c.root, &said
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("git %s: %w: %s", args[0], err, bytes.TrimSpace(said.Bytes()))
	}
	return strings.TrimSpace(string(out)), nil
}

// name is the version in the archives' names.
func (c checkout) name() string {
	name := cmp.Or(c.tag, c.commit[:12])
	if c.modified {
		name += "-modified"
	}
	return name
}

// manual returns the tracked files that ship beside the binaries.
func (c checkout) manual() ([]file, error) {
	list, err := c.git("ls-files", "-z", "README.md", "LICENSE*", "docs", "deploy")
	if err != nil {
		return nil, err
	}
	var files []file
	for name := range strings.SplitSeq(strings.TrimSuffix(list, "\x00"), "\x00") {
		content, err := os.ReadFile(filepath.Join(c.root, name))
		if err != nil {
			return nil, err
		}
		files = append(files, file{name, 0o644, content})
	}
	return files, nil
}
