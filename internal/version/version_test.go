package version

import (
	"runtime/debug"
	"testing"
)

func TestEveryKindOfBuildTellsItsSource(t *testing.T) {
	const hash = "0123456789abcdef0123456789abcdef01234567"
	for _, c := range []struct{ build, module, revision, modified, want string }{
		{"clone", "v0.0.0-20260102030405-0123456789ab", hash, "false", "commit 0123456789ab"},
		{"edited clone", "v0.0.0-20260102030405-0123456789ab+dirty", hash, "true", "commit 0123456789ab (modified)"},
		{"edited clone at a tag", "v1.2.0+dirty", hash, "true", "v1.2.0, commit 0123456789ab (modified)"},
		{"module at a commit", "v1.2.1-0.20260102030405-0123456789ab", "", "", "commit 0123456789ab"},
		{"module at a tag", "v1.2.0", "", "", "v1.2.0"},
		{"no repository", "(devel)", "", "", "commit unknown"},
	} {
		info := &debug.BuildInfo{Main: debug.Module{Version: c.module}}
		if c.revision != "" {
			info.Settings = []debug.BuildSetting{{Key: "vcs.revision", Value: c.revision}, {Key: "vcs.modified", Value: c.modified}}
		}
		if got := recordedIn(info).String(); got != c.want {
			t.Errorf("%s: got %q, want %q", c.build, got, c.want)
		}
	}
}
