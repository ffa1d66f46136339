//go:build compat

package compat

import (
	"context"
	"crypto/sha256"
	"fmt"
	"maps"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/viewlog/viewlog/e2e/internal/procs"
)

// A suiteProgram is the test binary of one of a suite's packages.
type suiteProgram struct {
	path, dir string
	leftOut   []string
}

// build compiles the suite in a temporary copy of its module, unless an earlier
// run has, and returns the program of each top-level test that is to run.
func (s suite) build(t *testing.T) map[string]suiteProgram {
	t.Helper()
	run(t, procs.Command("go", "mod", "download", s.module))
	version, source, _ := strings.Cut(strings.TrimSpace(run(t, procs.Command("go", "list", "-m", "-f", "{{.Version}} {{.Dir}}", s.module))), " ")
	if version != s.version {
		t.Fatalf("go.mod has %s %s, but the tests that were read are those of %s: read the new ones for what they dial, then update leftOut and the version", s.module, version, s.version)
	}
	module := t.TempDir()
	must(t, os.CopyFS(module, os.DirFS(source)))
	binary := func(dir, pkg string) string { return filepath.Join(dir, path.Base(path.Join(s.module, pkg))+".test") }
	recipe := sha256.Sum256(fmt.Append(nil, runtime.Version(), s.packages, s.testMain))
	binaries := installed(t, fmt.Sprintf("%s-tests-%s-%.4x", path.Base(s.module), version, recipe), func(dir string) {
		if s.testMain != "" {
			must(t, os.WriteFile(filepath.Join(module, s.packages[0], "viewlog_main_test.go"), []byte(s.testMain), 0o644))
		}
		for _, pkg := range s.packages {
			cmd := procs.Command("go", "test", "-c", "-mod=mod", "-vet=off", "-o", binary(dir, pkg), pkg)
			cmd.Dir = module
			run(t, cmd)
		}
	})

	filter, err := regexp.Compile(*suiteFilter)
	must(t, err)
	programs, leftOut := map[string]suiteProgram{}, slices.Collect(maps.Keys(s.leftOut))
	for _, pkg := range s.packages {
		p := suiteProgram{binary(binaries, pkg), filepath.Join(module, pkg), leftOut}
		list := procs.Command(p.path, "-test.list", "^Test")
		list.Env = []string{}
		for top := range strings.FieldsSeq(run(t, list)) {
			if _, taken := programs[top]; taken {
				t.Fatalf("two packages have a test named %s", top)
			}
			programs[top] = p
		}
	}
	for _, name := range leftOut {
		if _, found := programs[topTest(name)]; !found {
			t.Fatalf("%s is left out, but names no test", name)
		}
	}
	maps.DeleteFunc(programs, func(top string, _ suiteProgram) bool { return s.leftOut[top] != "" || !filter.MatchString(top) })
	if len(programs) == 0 {
		t.Fatalf("no test matches %q", filter)
	}
	return programs
}

// runAll runs a top-level test in a process of its own. A panic ends that, so
// another process then takes the subtests that have not begun.
func (p suiteProgram) runAll(t *testing.T, env []string, top string, skip []string) verdicts {
	t.Helper()
	all := verdicts{}
	for {
		begun := slices.DeleteFunc(slices.Collect(maps.Keys(all)), func(name string) bool { return name == top })
		more, panicked := p.run(t, env, top, slices.Concat(skip, begun))
		news := len(all)
		for name, v := range more {
			if _, known := all[name]; !known {
				all[name] = v
			}
		}
		if !panicked || len(all) == news || len(all) == 1 {
			return all
		}
	}
}

// runAlone runs one test or subtest, and once more if it fails: many have deadlines that a busy machine misses.
func (p suiteProgram) runAlone(t *testing.T, env []string, name string) verdicts {
	t.Helper()
	all, _ := p.run(t, env, name, nil)
	if all[name].outcome == failed {
		again, _ := p.run(t, env, name, nil)
		all.add(again)
	}
	return all
}

var (
	testBegins = regexp.MustCompile(`(?m)^\x16=== RUN +(\S+)$`)
	testEnds   = regexp.MustCompile(`(?m)^\x16 *--- (PASS|FAIL|SKIP): (\S+) \(`)
	testPanics = regexp.MustCompile(`(?m)^(panic|fatal error): `)
)

func (p suiteProgram) run(t *testing.T, env []string, name string, skip []string) (all verdicts, panicked bool) {
	t.Helper()
	cmd := procs.Command(p.path, "-test.v=test2json", "-test.timeout", longPatience.String(),
		"-test.run", exactly(name), "-test.skip", exactly(slices.Concat(p.leftOut, skip)...))
	// Nothing is inherited, since a variable can point a suite at another cluster.
	cmd.Dir, cmd.Env = p.dir, env
	ctx, cancel := context.WithTimeout(t.Context(), longPatience+time.Minute)
	defer cancel()
	began := time.Now()
	text, err := procs.Output(ctx, cmd)

	all = verdicts{}
	for _, m := range testBegins.FindAllStringSubmatch(text, -1) {
		all[m[1]] = verdict{outcome: failed}
	}
	if len(all) == 0 {
		t.Fatalf("%s did not begin: %v\n%s", name, err, text)
	}
	for _, m := range testEnds.FindAllStringSubmatch(text, -1) {
		all[m[2]] = verdict{outcome: map[string]outcome{"PASS": passed, "FAIL": failed, "SKIP": skipped}[m[1]]}
	}
	// A goroutine may panic after its test has passed.
	if err != nil && len(all.leaves(failed)) == 0 {
		all[name] = verdict{outcome: failed}
	}
	for name, v := range all {
		if v.outcome != passed {
			all[name] = verdict{v.outcome, outputOf(name, text)}
		}
	}
	t.Logf("%s %s in %s", name, all[name].outcome, time.Since(began).Round(100*time.Millisecond))
	return all, testPanics.MatchString(text)
}

// exactly returns the pattern, for -test.run or -test.skip, of these tests and no others.
func exactly(names ...string) string {
	var patterns []string
	for _, name := range names {
		patterns = append(patterns, "^"+strings.ReplaceAll(regexp.QuoteMeta(name), "/", "$/^")+"$")
	}
	return strings.Join(patterns, "|")
}

// outputOf returns the end of what one test printed, and the start of a panic.
func outputOf(name, text string) string {
	const shown = 3000
	var own, crash string
	if at := testPanics.FindStringIndex(text); at != nil {
		text, crash = text[:at[0]], text[at[0]:]
	}
	// Each part begins with a line such as "=== CONT  TestName".
	for part := range strings.SplitSeq(text, "\x16") {
		header, body, _ := strings.Cut(part, "\n")
		if slices.Contains(strings.Fields(header), name) {
			own += body
		}
	}
	return own[max(0, len(own)-shown):] + crash[:min(len(crash), shown)]
}
