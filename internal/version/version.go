// Package version tells which source a binary was built from.
package version

import (
	"cmp"
	"regexp"
	"runtime"
	"runtime/debug"
	"strings"
)

// internal/release sets these through the linker, since Go records no commit in a linked git worktree.
var tag, commit, modified string

// pseudoVersion matches what Go calls a commit without a tag.
var pseudoVersion = regexp.MustCompile(`[-.]\d{14}-([0-9a-f]{12})$`)

// source is what is known of the tree that was built.
type source struct {
	tag, commit string
	modified    bool
}

// String describes this binary, as in "v1.2.0, commit 0123456789ab (modified), go1.26.0".
func String() string {
	s := source{tag, commit, modified == "true"}
	if info, ok := debug.ReadBuildInfo(); ok && commit == "" {
		s = recordedIn(info)
	}
	return s.String() + ", " + runtime.Version()
}

// recordedIn reads what Go has noted. A build from the module cache has only the module's version.
func recordedIn(info *debug.BuildInfo) (s source) {
	module := strings.TrimSuffix(info.Main.Version, "+dirty")
	if match := pseudoVersion.FindStringSubmatch(module); match != nil {
		s.commit = match[1]
	} else if module != "(devel)" {
		s.tag = module
	}
	for _, setting := range info.Settings {
		switch setting.Key {
		case "vcs.revision":
			s.commit = setting.Value
		case "vcs.modified":
			s.modified = setting.Value == "true"
		}
	}
	return s
}

func (s source) String() string {
	if s.commit == "" {
		return cmp.Or(s.tag, "commit unknown")
	}
	text := "commit " + s.commit[:min(len(s.commit), 12)]
	if s.modified {
		text += " (modified)"
	}
	if s.tag != "" {
		text = s.tag + ", " + text
	}
	return text
}
