package cli

import (
	"bufio"
	"encoding/json"
	"strings"
	"unicode/utf8"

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

type jsonRecord struct {
	Topic     string `json:"topic"`
	Partition int32  `json:"partition"`
	jsonFields
}

// jsonFields has bytes that are not UTF-8 in the base64 fields, since a JSON string would mangle them.
type jsonFields struct {
	Offset      int64        `json:"offset"`
	Timestamp   int64        `json:"timestamp"`
	Key         *string      `json:"key"`
	KeyBase64   []byte       `json:"key_base64,omitempty"`
	Value       *string      `json:"value"`
	ValueBase64 []byte       `json:"value_base64,omitempty"`
	Headers     []jsonHeader `json:"headers,omitempty"`
}

type jsonHeader struct {
	Key         string  `json:"key"`
	Value       *string `json:"value"`
	ValueBase64 []byte  `json:"value_base64,omitempty"`
}

func newJSONRecord(r *kgo.Record) jsonRecord {
	out := jsonRecord{r.Topic, r.Partition, newJSONFields(r.Offset, r.Timestamp.UnixMilli(), r.Key, r.Value)}
	for _, h := range r.Headers {
		out.addHeader(h.Key, h.Value)
	}
	return out
}

func newJSONFields(offset, timestamp int64, key, value []byte) jsonFields {
	f := jsonFields{Offset: offset, Timestamp: timestamp}
	f.Key, f.KeyBase64 = textOrBinary(key)
	f.Value, f.ValueBase64 = textOrBinary(value)
	return f
}

func (f *jsonFields) addHeader(key string, value []byte) {
	header := jsonHeader{Key: key}
	header.Value, header.ValueBase64 = textOrBinary(value)
	f.Headers = append(f.Headers, header)
}

func textOrBinary(b []byte) (*string, []byte) {
	if b == nil || !utf8.Valid(b) {
		return nil, b
	}
	return new(string(b)), nil
}
