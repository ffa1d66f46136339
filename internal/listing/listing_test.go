package listing

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/pflag"
)

const released = `package p
import "m/internal/q"
var _ q.T
const Limit = 3
var Err error
type ID int32
type hidden struct{ Promoted bool }
type Options struct { Size int; hidden }
func (o Options) Valid() bool { return true }
func Open(name string, done func(err error)) {}
type Host interface { Send(ID) }
type Task interface { Run(); sealed() }
`

// compiler imports the one package that released does.
type compiler struct{ t *testing.T }

func (c compiler) Import(path string) (*types.Package, error) {
	return c.compile(path, "package q; type T struct{}"), nil
}

func (c compiler) compile(path, source string) *types.Package {
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, "p.go", source, 0)
	if err != nil {
		c.t.Fatal(err)
	}
	p, err := (&types.Config{Importer: c}).Check(path, files, []*ast.File{file}, nil)
	if err != nil {
		c.t.Fatal(err)
	}
	return p
}

func namesAfter(t *testing.T, from, to string) (Listing, error) {
	if !strings.Contains(released, from) {
		t.Fatalf("the source has no %q", from)
	}
	return listGoNames(compiler{t}.compile("m/p", strings.Replace(released, from, to, 1)))
}

// fileOf writes a first listing, as -update does.
func fileOf(t *testing.T, l Listing) string {
	path := filepath.Join(t.TempDir(), "listing.txt")
	if problems, err := checkFile(path, l, true); err != nil || len(problems) > 0 {
		t.Fatal(problems, err)
	}
	return path
}

func TestPlantedChangesOfGoNamesAreFound(t *testing.T) {
	before, err := namesAfter(t, "", "")
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct{ from, to, want string }{
		{"func Open(", "func open(", "p.Open is gone"},
		{"Size int;", "", "p.Options.Size is gone"},
		{"Promoted bool", "", "p.Options.Promoted is gone"},
		{"Valid()", "valid()", "p.Options.Valid is gone"},
		{"var Err", "var err", "p.Err is gone"},
		{"Run();", "", "p.Task.Run is gone"},
		{"Limit = 3", "Limit = 4", "p.Limit has changed"},
		{"Limit = 3", "Limit int = 3", "p.Limit has changed"},
		{"ID int32", "ID int64", "p.ID has changed"},
		{"Size int", "Size uint", "p.Options.Size has changed"},
		{"(o Options)", "(o *Options)", "p.Options.Valid has changed"},
		{"func(err error)", "func()", "p.Open has changed"},
		{"Send(ID)", "Send(ID) error", "p.Host.Send has changed"},
		{"Send(ID)", "Send(ID); seal()", "p.Host has changed"},
		{"Send(ID)", "Send(ID); Close()", "p.Host has gained a method"},
		{"Send(ID)", "Send(ID); error", "p.Host has gained a method"},
		{"Run();", "Run(); Cancel();", "p.Task.Cancel is new"},
		{"Size int;", "Size, Count int;", "p.Options.Count is new"},
		{"name string, done func(err error)", "path string, then func(error)", ""},
		{"Size int;", "Size, count int;", ""},
	} {
		after, err := namesAfter(t, c.from, c.to)
		if err != nil {
			t.Fatal(err)
		}
		path := fileOf(t, before)
		problems, err := checkFile(path, after, false)
		if err != nil || (len(problems) == 0) != (c.want == "") || c.want != "" && !strings.HasPrefix(problems[0], c.want) {
			t.Errorf("with %q for %q: got %q, %v; want %q", c.to, c.from, problems, err, c.want)
		}

		// An update takes what is new, and hides nothing else.
		want, harmless := before, c.want == "" || strings.HasSuffix(c.want, "is new")
		if harmless {
			want = after
		}
		problems, err = checkFile(path, after, true)
		if text, _ := os.ReadFile(path); err != nil || (len(problems) == 0) != harmless || string(text) != want.text() {
			t.Errorf("with %q for %q: an update says %q, %v, and leaves\n%s", c.to, c.from, problems, err, text)
		}
	}
}

func TestTypesThatUsersCannotNameAreRefused(t *testing.T) {
	for to, want := range map[string]string{
		"type Alias = q.T":               "p.Alias mentions m/internal/q",
		"func Get() map[int][]*q.T":      "p.Get mentions m/internal/q",
		"type Outer struct{ q.T }":       "p.Outer.T mentions m/internal/q",
		"type a = q.T; var V a":          "p.V mentions an unexported type",
		"var V q.T; func Put(...hidden)": "p.Put mentions an unexported type",
	} {
		if strings.Contains(to, "func ") {
			to += " { panic(0) }"
		}
		if _, err := namesAfter(t, "var _ q.T", to); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", to, err, want)
		}
	}
}

func TestPlantedChangesOfFlagsAreFound(t *testing.T) {
	list := func(define func(*pflag.FlagSet)) Listing {
		l, flags := Listing{}, pflag.NewFlagSet("", pflag.ContinueOnError)
		define(flags)
		l.AddFlags("tool", flags)
		return l
	}
	path := fileOf(t, list(func(f *pflag.FlagSet) { f.IntP("size", "s", 1, "") }))
	for _, c := range []struct {
		define func(*pflag.FlagSet)
		want   string
	}{
		{func(f *pflag.FlagSet) { f.IntP("length", "s", 1, "") }, "tool --size is gone"},
		{func(f *pflag.FlagSet) { f.Int("size", 1, "") }, "tool -s is gone"},
		{func(f *pflag.FlagSet) { f.IntP("size", "s", 2, "") }, "tool --size has changed"},
		{func(f *pflag.FlagSet) { f.UintP("size", "s", 1, "") }, "tool --size has changed"},
	} {
		if problems, err := checkFile(path, list(c.define), false); err != nil || len(problems) == 0 || !strings.HasPrefix(problems[0], c.want) {
			t.Errorf("got %q, %v; want %q", problems, err, c.want)
		}
	}
}

func TestAMissingOrMalformedFileFails(t *testing.T) {
	path := filepath.Join(t.TempDir(), "listing.txt")
	if _, err := checkFile(path, Listing{}, false); err == nil {
		t.Error("a missing file passes")
	}
	for _, text := range []string{"<<<<<<< ours\n", "a: one\na: two\n"} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := checkFile(path, Listing{"a": "two"}, true); err == nil {
			t.Errorf("%q passes", text)
		}
	}
}
