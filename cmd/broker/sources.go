package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/spf13/pflag"
	"go.yaml.in/yaml/v3"
)

// load fills in the settings: from the arguments, then what they leave unset
// from the environment, then the rest from the file.
func (s *settings) load(args []string, getenv func(string) string) error {
	if err := s.loadArgs(args); err != nil || s.help || s.version {
		return err
	}
	// Variables are looked up by name, so the unknown ones that Kubernetes injects do no harm.
	for _, name := range s.names() {
		variable := "VIEWLOG_" + strings.ToUpper(strings.ReplaceAll(name, "-", "_"))
		if value := getenv(variable); value != "" && settable(name) && !s.flags.Changed(name) {
			if err := s.flags.Set(name, value); err != nil {
				return badValue(variable, err)
			}
		}
	}
	if s.config == "" {
		return nil
	}
	if err := s.loadFile(); err != nil {
		return fmt.Errorf("--config %q: %w", s.config, err)
	}
	return nil
}

// settable leaves out what only makes sense as a flag. VIEWLOG_VERSION, for
// one, is a likely name for an image's tag.
func settable(name string) bool { return name != "help" && name != "version" }

func (s *settings) names() []string {
	var names []string
	s.flags.VisitAll(func(f *pflag.Flag) { names = append(names, f.Name) })
	return names
}

func (s *settings) loadArgs(args []string) error {
	// pflag would read -data-dir as a run of one-letter flags, and -http-listen as -h.
	for _, arg := range args {
		name, _, _ := strings.Cut(strings.TrimPrefix(arg, "-"), "=")
		if strings.HasPrefix(arg, "-") && s.flags.Lookup(name) != nil {
			return fmt.Errorf("unknown flag -%s: did you mean --%[1]s?", name)
		}
	}
	err := s.flags.Parse(args)
	var unknown *pflag.NotExistError
	var invalid *pflag.InvalidValueError
	switch {
	case errors.As(err, &unknown) && unknown.GetSpecifiedShortnames() != "":
		name := unknown.GetSpecifiedShortnames()
		return fmt.Errorf("unknown flag -%s: %s", name, s.suggest(name, "--"))
	case errors.As(err, &unknown):
		name := unknown.GetSpecifiedName()
		return fmt.Errorf("unknown flag --%s: %s", name, s.suggest(name, "--"))
	case errors.As(err, &invalid):
		return badValue("--"+invalid.GetFlag().Name, err)
	case err == nil && s.flags.NArg() > 0:
		return fmt.Errorf("unexpected argument %q: broker takes only flags; see --help", s.flags.Arg(0))
	}
	return err
}

// badValue restates an error of pflag's under the name by which the value was given.
func badValue(source string, err error) error {
	var invalid *pflag.InvalidValueError
	if !errors.As(err, &invalid) {
		return fmt.Errorf("%s: %w", source, err)
	}
	cause := invalid.Unwrap()
	if errors.Is(cause, strconv.ErrSyntax) {
		cause = errors.New("want true or false")
	}
	return fmt.Errorf("%s cannot be %q: %w", source, invalid.GetValue(), cause)
}

func (s *settings) loadFile() error {
	text, err := os.ReadFile(s.config)
	if err != nil {
		return errors.Unwrap(err)
	}
	return s.loadYAML(text)
}

func (s *settings) loadYAML(text []byte) error {
	if err := checkPasted(string(text)); err != nil {
		return err
	}
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	var doc yaml.Node
	if err := decoder.Decode(&doc); errors.Is(err, io.EOF) {
		return nil
	} else if err != nil {
		return err
	}
	if err := decoder.Decode(new(yaml.Node)); !errors.Is(err, io.EOF) {
		return errors.New("the file must hold one YAML document")
	}
	root := doc.Content[0]
	if root.Kind != yaml.MappingNode && root.Tag != "!!null" {
		return fmt.Errorf("line %d: want lines of KEY: VALUE", root.Line)
	}
	seen := map[string]bool{}
	for i := 0; i < len(root.Content); i += 2 {
		key := root.Content[i]
		if seen[key.Value] {
			return fmt.Errorf("line %d: key %q appears twice", key.Line, key.Value)
		}
		seen[key.Value] = true
		if err := s.loadKey(key.Value, root.Content[i+1]); err != nil {
			return fmt.Errorf("line %d: %w", key.Line, err)
		}
	}
	return nil
}

// checkPasted finds what comes along when settings are copied from a page or a chat.
// YAML would take it for part of a value, or blame another line.
func checkPasted(text string) error {
	for i, line := range strings.Split(text, "\n") {
		line, _, _ = strings.Cut(" "+line, " #")
		_, value, _ := strings.Cut(line, ":")
		switch odd := strings.IndexAny(line, "\u00a0\u202f\u200b"); {
		case strings.HasPrefix(strings.TrimSpace(line), "```"):
			return fmt.Errorf("line %d: remove the Markdown fence", i+1)
		case !utf8.ValidString(line):
			// UTF-16, which YAML reads, or an encoding that it refuses.
		case odd >= 0:
			c, _ := utf8.DecodeRuneInString(line[odd:])
			return fmt.Errorf("line %d: it has a no-break or invisible space (%U): type a plain one", i+1, c)
		case strings.IndexAny(strings.TrimSpace(value), "“”‘’„") == 0:
			return fmt.Errorf("line %d: the value is in typographic quotes: use straight ones, or none", i+1)
		}
	}
	return nil
}

func (s *settings) loadKey(name string, value *yaml.Node) error {
	flag := s.flags.Lookup(name)
	if flag == nil {
		return fmt.Errorf("unknown key %q: %s", name, s.suggest(name, ""))
	}
	if !settable(name) || name == "config" {
		return fmt.Errorf("%s cannot be set in the file", name)
	}
	_, isList := flag.Value.(pflag.SliceValue)
	items, ok := flatten(value)
	if !ok || !isList && resolve(value).Kind != yaml.ScalarNode {
		return fmt.Errorf("%s has a value of the wrong shape; see --help", name)
	}
	if flag.Changed {
		return nil
	}
	for _, item := range items {
		if err := s.flags.Set(name, item); err != nil {
			return badValue(name, err)
		}
	}
	return nil
}

func resolve(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

// flatten turns a scalar, a list of scalars or a map of them into flag values,
// a map's as KEY=VALUE. Null is no value.
func flatten(n *yaml.Node) (items []string, ok bool) {
	if n = resolve(n); n.Tag == "!!null" {
		return nil, true
	}
	if n.Kind == yaml.ScalarNode {
		return []string{n.Value}, true
	}
	for i, child := range n.Content {
		if child = resolve(child); child.Kind != yaml.ScalarNode {
			return nil, false
		}
		if n.Kind == yaml.MappingNode && i%2 == 1 {
			items[len(items)-1] += "=" + child.Value
		} else {
			items = append(items, child.Value)
		}
	}
	return items, true
}

// suggest names the flag nearest to a mistyped one, if any is near.
func (s *settings) suggest(typed, prefix string) string {
	typed = strings.ToLower(typed)
	best, bestDistance := "", math.MaxInt
	for _, name := range s.names() {
		d := editDistance(typed, name)
		misspelt := d <= len(typed)/3+1 && d < len(typed)
		partial := len(typed) >= 3 && strings.Contains(name, typed) || len(name) >= 4 && strings.Contains(typed, name)
		if (misspelt || partial) && d < bestDistance {
			best, bestDistance = name, d
		}
	}
	if best == "" {
		return "see --help"
	}
	return "did you mean " + prefix + best + "?"
}

// editDistance is Levenshtein's.
func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
