// Package listing holds what a release promises against the files in api/: Go names, flags,
// commands, routes and Kafka versions. Only tests import it. Each builds a [Listing] from
// the table that the product itself runs on, and calls [Check].
package listing

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "add what is new to the listings in api/; no line is dropped or changed")

// A Listing says of each public thing what users may rely on. A file has one
// "thing: description" a line, sorted.
type Listing map[string]string

const separator = ": "

// Check fails the test unless current is what the file of that name in api/ lists.
func Check(t testing.TB, name string, current Listing) {
	t.Helper()
	root, err := moduleRoot()
	if err != nil {
		t.Fatal(err)
	}
	problems, err := checkFile(filepath.Join(root, "api", name), current, *update)
	if err != nil {
		t.Fatal(err)
	}
	for _, p := range problems {
		t.Errorf("api/%s: %s", name, p)
	}
}

// checkFile returns what is wrong. With add, what is merely new is written to the file instead.
func checkFile(path string, current Listing, add bool) (problems []string, err error) {
	listed, err := read(path)
	if err != nil && (!add || !errors.Is(err, fs.ErrNotExist)) {
		return nil, err
	}
	problems = broken(listed, current)
	all := maps.Clone(current)
	maps.Copy(all, listed)
	if add && len(problems) == 0 {
		return nil, os.WriteFile(path, []byte(all.text()), 0o644)
	}
	for _, thing := range slices.Sorted(maps.Keys(current)) {
		if _, ok := listed[thing]; !ok {
			problems = append(problems, fmt.Sprintf("%s is new and not listed yet. If it is meant to stay for good, run this test with -update", thing))
		}
	}
	return problems, nil
}

// broken returns the promises that current does not keep.
func broken(listed, current Listing) (problems []string) {
	for _, thing := range slices.Sorted(maps.Keys(listed)) {
		was := listed[thing]
		switch now, ok := current[thing]; {
		case !ok:
			problems = append(problems, fmt.Sprintf("%s is gone, and users may rely on it. Bring it back\n\twas: %s", thing, was))
		case now == was:
		case strings.HasPrefix(was, openInterface) && strings.HasPrefix(now, openInterface) && len(now) > len(was):
			problems = append(problems, fmt.Sprintf("%s has gained a method, which breaks users' types that implement it. Add an optional interface instead\n\twas: %s\n\tnow: %s", thing, was, now))
		default:
			problems = append(problems, fmt.Sprintf("%s has changed, and users may rely on it. Add a new one beside it instead\n\twas: %s\n\tnow: %s", thing, was, now))
		}
	}
	return problems
}

func read(path string) (Listing, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	l := Listing{}
	for line := range strings.Lines(string(text)) {
		thing, description, ok := strings.Cut(strings.TrimRight(line, "\r\n"), separator)
		if _, twice := l[thing]; !ok || twice {
			return nil, fmt.Errorf("%s: the line %q is not \"thing: description\", or repeats a thing", path, line)
		}
		l[thing] = description
	}
	return l, nil
}

func (l Listing) text() string {
	var b strings.Builder
	for _, thing := range slices.Sorted(maps.Keys(l)) {
		b.WriteString(thing + separator + l[thing] + "\n")
	}
	return b.String()
}

// moduleRoot looks upwards from a test's working directory.
func moduleRoot() (string, error) {
	dir, err := os.Getwd()
	for ; err == nil; dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir, nil
		}
		if dir == filepath.Dir(dir) {
			err = errors.New("no go.mod above the working directory")
		}
	}
	return "", err
}
