//go:build compat

package compat

import (
	"fmt"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kmsg"
)

const (
	knownFile         = "testdata/differences.txt"
	compatibilityPage = "../../docs/compatibility.md"
)

type knownDifferences struct {
	kinds    []string
	patterns []*knownPattern
}

type knownPattern struct {
	line string
	*regexp.Regexp
	seen bool
}

func readKnownDifferences(t *testing.T) *knownDifferences {
	text, err := os.ReadFile(knownFile)
	must(t, err)
	k := &knownDifferences{}
	wildcards := strings.NewReplacer(`\*`, `[^|]*`, `\{`, `(?:`, `\}`, `)`, `;`, `|`)
	for line := range strings.Lines(string(text)) {
		switch line = strings.TrimSpace(line); {
		case line == "" || line[0] == '#' && !strings.HasPrefix(line, "## "):
		case strings.HasPrefix(line, "## "):
			k.kinds = append(k.kinds, line[3:])
		default:
			pattern, err := regexp.Compile("^" + wildcards.Replace(regexp.QuoteMeta(line)) + "$")
			must(t, err)
			k.patterns = append(k.patterns, &knownPattern{line: line, Regexp: pattern})
		}
	}
	return k
}

func (k *knownDifferences) match(difference string) (known bool) {
	for _, p := range k.patterns {
		if p.MatchString(difference) {
			p.seen, known = true, true
		}
	}
	return known
}

// requireAllSeen fails if a listed difference does not occur, or the list and the docs do not have the same kinds.
func (k *knownDifferences) requireAllSeen(t *testing.T) {
	for _, p := range k.patterns {
		if !p.seen {
			t.Errorf("%s lists a difference that does not occur: %s", knownFile, p.line)
		}
	}
	var documented []string
	for _, row := range documentedTable(t, "### In replies") {
		if documented = append(documented, row[0]); row[len(row)-1] == "" {
			t.Errorf("%s gives no reason for %q", compatibilityPage, row[0])
		}
	}
	if !slices.Equal(documented, k.kinds) {
		t.Errorf("%s lists\n%q\nand %s lists\n%q", compatibilityPage, documented, knownFile, k.kinds)
	}
}

// requireDocumentedAPIs fails unless the docs have each API with the versions that the two brokers advertise.
func requireDocumentedAPIs(t *testing.T, theirs, ours map[kmsg.Key]versionRange) {
	want := map[string]string{}
	for key, r := range theirs {
		want[fmt.Sprint(key.Int16())] = "none"
		if our, ok := ours[key]; ok {
			want[fmt.Sprint(key.Int16())] = our.String() + " beside " + r.String()
		}
	}
	documented := map[string]string{}
	for _, row := range documentedTable(t, "## APIs") {
		documented[row[0]] = row[2] + " beside " + row[3]
	}
	for _, row := range documentedTable(t, "### Not offered") {
		for key := range strings.SplitSeq(row[1], ", ") {
			documented[key] += "none"
		}
	}
	all := maps.Clone(want)
	maps.Copy(all, documented)
	for _, key := range slices.Sorted(maps.Keys(all)) {
		if documented[key] != want[key] {
			t.Errorf("%s has versions %q for API %s, and the brokers advertise %q", compatibilityPage, documented[key], key, want[key])
		}
	}
}

func (r versionRange) String() string {
	if r.min == r.max {
		return fmt.Sprint(r.min)
	}
	return fmt.Sprint(r.min, "–", r.max)
}

// documentedTable returns the cells of the first table under a heading, without its head.
func documentedTable(t *testing.T, heading string) (rows [][]string) {
	page, err := os.ReadFile(compatibilityPage)
	must(t, err)
	_, section, _ := strings.Cut(string(page), "\n"+heading+"\n")
	_, table, ok := strings.Cut(section, "---|\n")
	if !ok {
		t.Fatalf("%s has no table under %q", compatibilityPage, heading)
	}
	table, _, _ = strings.Cut(table, "\n\n")
	for line := range strings.Lines(table) {
		cells := strings.Split(strings.Trim(line, "|\n"), "|")
		for i := range cells {
			cells[i] = strings.TrimSpace(cells[i])
		}
		rows = append(rows, cells)
	}
	return rows
}
