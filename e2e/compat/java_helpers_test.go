//go:build compat

package compat

import (
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/viewlog/viewlog/e2e/internal/apachekafka"
	"github.com/viewlog/viewlog/e2e/internal/procs"
)

// A javaProgram is Kafka's jars and the classes of a folder in testdata.
type javaProgram struct {
	jars      apachekafka.Jars
	classPath string
}

// javaCompile compiles a folder in testdata, unless an earlier run has compiled the same sources.
func javaCompile(t testing.TB, jars apachekafka.Jars, folder string) javaProgram {
	t.Helper()
	sources, err := filepath.Glob(filepath.Join("testdata", folder, "*.java"))
	must(t, err)
	digest := sha256.New()
	for _, source := range sources {
		text, err := os.ReadFile(source)
		must(t, err)
		digest.Write(text)
	}
	classes := installed(t, fmt.Sprintf("%s-classes-%s-%.6x", folder, apachekafka.Version, digest.Sum(nil)), func(dir string) {
		args := []string{"-proc:none", "-encoding", "UTF-8", "-cp", jars.ClassPath(), "-d", dir}
		for _, flag := range apachekafka.QuickStart {
			args = append(args, "-J"+flag)
		}
		run(t, procs.Command("javac", append(args, sources...)...))
	})
	return javaProgram{jars, classes + string(filepath.ListSeparator) + jars.ClassPath()}
}

// command prepares a small JVM, whose temporary files go with the test even if it is killed.
func (p javaProgram) command(t testing.TB, class string, args ...string) *exec.Cmd {
	flags := []string{"-Xmx384m", "-Dfile.encoding=UTF-8", "-Djava.io.tmpdir=" + t.TempDir(), "-cp", p.classPath}
	return p.jars.Java(append(flags, apachekafka.QuickStart...), class, args...)
}

// javaFile writes lines to a temporary file, and returns its path.
func javaFile(t testing.TB, lines ...string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(path, []byte(strings.Join(lines, "\n")+"\n"), 0o600))
	return path
}

func javaBootstrap(c *procs.Cluster) string { return strings.Join(c.Addrs(), ",") }

// javaPassingWarnings is how often a JVM may log one kind of warning that no check expects.
// Clients warn of what they retry, such as a topic that a broker has not heard of yet.
const javaPassingWarnings = 3

var (
	// javaLogLine takes in the top of a stack trace.
	javaLogLine = regexp.MustCompile(`(?m)^\[.*?\] (WARN|ERROR) (\S+) - (?:\[.*?\] )?(.*)(?:\n[^\[\n].*){0,6}`)
	javaFigures = regexp.MustCompile(`\d+`)
)

// javaCleanLog fails on errors and repeated warnings in a JVM's log, apart from the lines that match a pattern.
func javaCleanLog(t testing.TB, log string, expected ...string) {
	t.Helper()
	var patterns []*regexp.Regexp
	for _, pattern := range expected {
		patterns = append(patterns, regexp.MustCompile(pattern))
	}
	seen := map[string]int{}
	for _, match := range javaLogLine.FindAllStringSubmatch(log, -1) {
		line, level := match[0], match[1]
		if slices.ContainsFunc(patterns, func(p *regexp.Regexp) bool { return p.MatchString(line) }) {
			continue
		}
		kind := level + match[2] + javaFigures.ReplaceAllString(match[3], "")
		switch seen[kind]++; {
		case level == "ERROR" && seen[kind] == 1:
			t.Errorf("an error in the log: %.1500s", line)
		case level == "WARN" && seen[kind] == javaPassingWarnings+1:
			t.Errorf("a repeated warning in the log: %.600s", line)
		case seen[kind] == 1:
			t.Logf("in the log: %.600s", line)
		}
	}
}
