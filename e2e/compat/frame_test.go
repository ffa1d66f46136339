//go:build compat

package compat

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"text/tabwriter"
	"time"

	"github.com/viewlog/viewlog/e2e/internal/procs"
)

var (
	quick      = flag.Bool("quick", false, "make each check small")
	quickItems = flag.Bool("only-quick-items", false, "leave out the items that are not in the quick part")
)

// A part says which runs an item belongs to.
type part int

const (
	quickPart part = iota // every run
	fullPart              // runs without --quick, and those that name the item
)

type row struct {
	name, what, result string
	took               time.Duration
	remarks            []string
}

var table struct {
	sync.Mutex
	rows []*row
}

func TestMain(m *testing.M) {
	code := procs.Main(m)
	if len(table.rows) > 0 {
		w := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
		_, _ = fmt.Fprintln(w, "\nNAME\tRESULT\tTIME\tWHAT")
		for _, r := range table.rows {
			_, _ = fmt.Fprintf(w, "%s\t%s\t%s\t%s\n", r.name, r.result, r.took.Round(time.Second), r.what)
			for _, remark := range r.remarks {
				_, _ = fmt.Fprintf(w, "\t\t\t  %s\n", remark)
			}
		}
		_ = w.Flush() // the exit code has the outcome
	}
	os.Exit(code)
}

func rowName(t testing.TB) string {
	top, _, _ := strings.Cut(t.Name(), "/")
	return strings.ToLower(strings.TrimPrefix(top, "Test"))
}

// item gives a top-level test its row in the table, and must be its first call. From then on a skip is a failure.
func item(t *testing.T, p part, what string) {
	t.Helper()
	if p == fullPart && *quickItems {
		t.Skip("not in the quick part")
	}
	r, began := &row{name: rowName(t), what: what, result: "FAIL"}, time.Now()
	table.Lock()
	defer table.Unlock()
	table.rows = append(table.rows, r)
	t.Cleanup(func() {
		if t.Skipped() {
			t.Error("an item passes or fails: it is never skipped")
		}
		if r.took = time.Since(began); !t.Failed() {
			r.result = "pass"
		}
	})
}

// remark adds a line to the row of the test, or of the test that it is a part of.
func remark(t testing.TB, format string, args ...any) {
	t.Helper()
	table.Lock()
	defer table.Unlock()
	i := slices.IndexFunc(table.rows, func(r *row) bool { return r.name == rowName(t) })
	if i < 0 {
		t.Fatal("the test does not begin with a call of item")
	}
	table.rows[i].remarks = append(table.rows[i].remarks, fmt.Sprintf(format, args...))
}
