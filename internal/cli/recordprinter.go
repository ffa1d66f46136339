package cli

import (
	"bufio"
	"encoding/json"
	"strings"

	"github.com/twmb/franz-go/pkg/kgo"
)

// A recordPrinter writes records by a template or as lines of JSON.
type recordPrinter struct {
	out      *bufio.Writer
	json     *json.Encoder // nil for a template
	template *kgo.RecordFormatter
	// terminal escapes what a terminal would obey. A pipe or a file gets the bytes as they are.
	terminal bool
	line     []byte
}

func (a *app) newRecordPrinter(template string) (p *recordPrinter, err error) {
	p = &recordPrinter{out: bufio.NewWriterSize(a.Stdout, 64<<10), terminal: isTerminal(a.Stdout)}
	if a.wantsJSON() {
		p.json = newJSONEncoder(p.out)
		return p, nil
	}
	if !strings.Contains(template, "%") {
		return nil, usagef("--template %q shows nothing of a record: use %%v for the value, or --format json", template)
	}
	if p.template, err = kgo.NewRecordFormatter(template); err != nil {
		return nil, usagef("--template %q: %w", template, err)
	}
	return p, nil
}

func (p *recordPrinter) print(r *kgo.Record) error {
	if p.json != nil {
		return p.json.Encode(newJSONRecord(r))
	}
	p.line = p.template.AppendRecord(p.line[:0], r)
	if p.terminal {
		p.line = append(p.line[:0], escapeExcept(string(p.line), "\t\n")...)
	}
	_, err := p.out.Write(p.line)
	return err
}

func (p *recordPrinter) flush() error { return p.out.Flush() }
