package listing

import (
	"errors"
	"go/build"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func TestGoNamesAreListed(t *testing.T) {
	root, err := moduleRoot()
	if err != nil {
		t.Fatal(err)
	}
	// The compiler's own account of each package, which the build cache has already.
	list := exec.CommandContext(t.Context(), "go", append([]string{"list", "-export", "-f", "{{.ImportPath}} {{.Export}}"}, importableDirs(t, root)...)...)
	list.Dir, list.Stderr = root, t.Output()
	out, err := list.Output()
	if err != nil {
		t.Fatalf("go list: %v", err)
	}
	var packages []*types.Package
	for line := range strings.Lines(string(out)) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		p, err := importer.ForCompiler(token.NewFileSet(), "gc", func(string) (io.ReadCloser, error) { return os.Open(file) }).Import(path)
		if err != nil {
			t.Fatal(err)
		}
		packages = append(packages, p)
	}
	current, err := listGoNames(packages...)
	if err != nil {
		t.Fatal(err)
	}
	Check(t, "go.txt", current)
}

// importableDirs finds every package that another module can import. Reading their files
// here, and not only in go list, also tells go test when a cached result is stale.
func importableDirs(t *testing.T, root string) (dirs []string) {
	err := fs.WalkDir(os.DirFS(root), ".", func(dir string, d fs.DirEntry, err error) error {
		if err != nil || !d.IsDir() {
			return err
		}
		if name := d.Name(); name == "internal" || name == "testdata" || dir != "." && strings.ContainsAny(name[:1], "._") {
			return fs.SkipDir
		}
		p, err := build.ImportDir(filepath.Join(root, dir), 0)
		if _, empty := errors.AsType[*build.NoGoError](err); empty {
			return nil
		}
		if !p.IsCommand() && len(p.GoFiles) > 0 {
			dirs = append(dirs, "./"+dir)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return dirs
}
