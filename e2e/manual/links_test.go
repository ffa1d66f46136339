package manual

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	fenced    = regexp.MustCompile("(?s)```.*?```")
	heading   = regexp.MustCompile(`(?m)^#+ (.+)$`)
	notInSlug = regexp.MustCompile(`[^\pL\pN _-]`)
	link      = regexp.MustCompile(`\]\(([^):\s]+)\)`) // without a colon, so not a URL
	// mention is how code, alerts and messages name a page.
	mention = regexp.MustCompile(`\bdocs/[a-z]+\.md(#[a-z-]+)?`)
)

func read(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

// follow checks that a file exists, and has a heading for the anchor by GitHub's rule.
func follow(t *testing.T, from, path, anchor string) {
	t.Helper()
	if _, err := os.Stat(path); err != nil {
		t.Errorf("%s: %v", from, err)
		return
	}
	named := func(match []string) bool {
		return strings.ReplaceAll(notInSlug.ReplaceAllString(strings.ToLower(match[1]), ""), " ", "-") == anchor
	}
	if anchor != "" && !slices.ContainsFunc(heading.FindAllStringSubmatch(fenced.ReplaceAllString(read(t, path), ""), -1), named) {
		t.Errorf("%s: %s has no heading for #%s", from, path, anchor)
	}
}

func TestLinksLeadSomewhere(t *testing.T) {
	t.Chdir("../..")
	err := filepath.WalkDir(".", func(path string, entry fs.DirEntry, err error) error {
		switch ext := filepath.Ext(path); {
		case err != nil:
			return err
		case entry.IsDir() && path != "." && (strings.HasPrefix(entry.Name(), ".") || path == "dist"):
			return fs.SkipDir
		case entry.IsDir():
		case ext == ".md":
			for _, match := range link.FindAllStringSubmatch(fenced.ReplaceAllString(read(t, path), ""), -1) {
				if target, anchor, _ := strings.Cut(match[1], "#"); target == "" {
					follow(t, path, path, anchor)
				} else {
					follow(t, path, filepath.Join(filepath.Dir(path), target), anchor)
				}
			}
		case ext == ".go" || ext == ".yaml" || ext == ".sh":
			for _, match := range mention.FindAllString(read(t, path), -1) {
				target, anchor, _ := strings.Cut(match, "#")
				follow(t, path, target, anchor)
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
}

func TestReadmeLeadsToEveryPage(t *testing.T) {
	t.Chdir("../..")
	readme := read(t, "README.md")
	pages, _ := filepath.Glob("docs/*.md") // only the pattern could be wrong
	for _, page := range pages {
		if !strings.Contains(readme, "("+filepath.ToSlash(page)+")") {
			t.Errorf("README.md has no link to %s", page)
		}
	}
}
