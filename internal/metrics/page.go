package metrics

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// A page is written as text at once. A registry would hold several objects for each
// of its series, of which there are seven to a partition.
type page struct{ families []*family }

type family struct {
	name  string
	lines []byte
}

func (p *page) gauge(name, help string) *family {
	f := &family{name: name, lines: fmt.Appendf(nil, "# HELP %s %s\n# TYPE %[1]s gauge\n", name, help)}
	p.families = append(p.families, f)
	return f
}

// add leaves out a negative value, which stands for one that is not known.
func (f *family) add(labels string, value int64) {
	if value < 0 {
		return
	}
	if f.lines = append(f.lines, f.name...); labels != "" {
		f.lines = append(append(append(f.lines, '{'), labels...), '}')
	}
	f.lines = append(strconv.AppendInt(append(f.lines, ' '), value, 10), '\n')
}

func (p *page) text() []byte {
	parts := make([][]byte, len(p.families))
	for i, f := range p.families {
		parts[i] = f.lines
	}
	return slices.Concat(parts...)
}

var labelEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)

// label returns NAME="VALUE". Prometheus refuses a whole page for one value that is not
// UTF-8, so such a value, or one that could steer a terminal, is shown as Go quotes it.
func label(name, value string) string {
	if !utf8.ValidString(value) || strings.ContainsFunc(value, func(c rune) bool { return !strconv.IsPrint(c) }) {
		value = strconv.Quote(value)
	}
	return name + `="` + labelEscapes.Replace(value) + `"`
}
