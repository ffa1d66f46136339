package cli

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/viewlog/viewlog/internal/plaintext/plaintexttest"
)

var (
	lineInput  = inputOptions{kind: "lines"}
	keyedLines = inputOptions{kind: "lines", keySeparator: ":"}
	jsonInput  = inputOptions{kind: "jsonl"}
	keyedJSON  = inputOptions{kind: "jsonl", keyField: "id"}
	csvInput   = inputOptions{kind: "csv"}
	keyedCSV   = inputOptions{kind: "csv", keyField: "a"}
)

// readAll gives each record as its value, or as KEY => VALUE.
func readAll(t *testing.T, opts inputOptions, r io.Reader) (records []string, err error) {
	var entries []entry
	err = opts.read(r, func(e entry) error {
		entries = append(entries, e)
		return nil
	})
	for _, e := range entries {
		switch {
		case e.value == nil:
			t.Errorf("line %d is a null, which would delete its key in a compacted topic", e.line)
		case e.key != nil:
			records = append(records, fmt.Sprintf("%s => %s", e.key, e.value))
		default:
			records = append(records, string(e.value))
		}
	}
	return records, err
}

func TestInputIsRead(t *testing.T) {
	long := strings.Repeat("x", 600<<10)
	row := []string{`{"a":"1","b":"2,5"}`}
	for name, c := range map[string]struct {
		opts  inputOptions
		input string
		want  []string
	}{
		"empty file":         {lineInput, "", nil},
		"empty lines":        {lineInput, "\na\n\n\n", []string{"", "a", "", ""}},
		"no last terminator": {lineInput, "a\nb", []string{"a", "b"}},
		"CRLF":               {lineInput, "a\r\n\r\nb\r\r\n", []string{"a", "", "b\r"}},
		"odd bytes":          {lineInput, "\ufeff a\r\xff \n\x00\n", []string{"\ufeff a\r\xff ", "\x00"}},
		"long line":          {lineInput, long + "\r\nb\n", []string{long, "b"}},
		"raw":                {inputOptions{kind: "lines", raw: true}, "\xff\xfea\r\n", []string{"\xff\xfea\r"}},
		"keys":               {keyedLines, "\ufeffk:a:b\n:\n", []string{"k => a:b", " => "}},

		"JSON as written": {jsonInput, "\ufeff{\"n\": 1.0}\r\n\n  \n[1]", []string{`{"n": 1.0}`, "[1]"}},
		"JSON keys": {keyedJSON, `{"id":"\u00e9"}` + "\n" + `{"id": 12345678901234567890 }` + "\n" + `{"id":""}`,
			[]string{`é => {"id":"\u00e9"}`, `12345678901234567890 => {"id": 12345678901234567890 }`, ` => {"id":""}`}},

		"commas":             {csvInput, "a,b\n1,\"2,5\"\n", row},
		"semicolons":         {csvInput, "\ufeff\"a\";b\r\n1;2,5\r\n", row},
		"tabs":               {csvInput, "a\tb\n1\t2,5", row},
		"Excel's hint":       {csvInput, "sep=;\na;b\n1;2,5\n", row},
		"empty rows":         {csvInput, "\n;\na;b\n\n;\n1;2,5\n  \n", row},
		"trailing delimiter": {csvInput, "a;b;\n1;2,5;\n", row},
		"padding":            {csvInput, "a, b\n1, \"2,5\"\n", row},
		"given delimiter":    {inputOptions{kind: "csv", delimiter: ';'}, "a,b;c\n1;2\n", []string{`{"a,b":"1","c":"2"}`}},
		"one column":         {csvInput, "a\n007\n", []string{`{"a":"007"}`}},
		"UTF-16 of Excel":    {csvInput, plaintexttest.UTF16(binary.LittleEndian, "\ufeffa\tb\r\n1\t2,5\r\n"), row},
		"UTF-16 unmarked":    {csvInput, plaintexttest.UTF16(binary.BigEndian, "a;b\n1;2,5"), row},
		"UTF-16 pairs":       {keyedJSON, plaintexttest.UTF16(binary.BigEndian, "\ufeff{\"id\":\"é🎨\"}\n"), []string{`é🎨 => {"id":"é🎨"}`}},
		"CR alone":           {csvInput, "a,b\r\r1,\"x\ny\"\r\n", []string{`{"a":"1","b":"x\ny"}`}},
		"CR alone in JSON":   {jsonInput, "\"a\"\r2\r", []string{`"a"`, "2"}},
		"CR in a name":       {csvInput, "\"a\rb\"\n1\n", []string{`{"a\rb":"1"}`}},
		"skipped title":      {inputOptions{kind: "csv", skipLines: 2}, "Sales, \"March\n\na;b\n1;2,5\n", row},
		"header only":        {csvInput, "a,b\n", nil},
		"quotes and key":     {keyedCSV, "b,a\n\"x\n\n\"\"<y>\", k\n", []string{` k => {"b":"x\n\n\"<y>","a":" k"}`}},
	} {
		t.Run(name, func(t *testing.T) {
			for _, r := range []io.Reader{strings.NewReader(c.input), iotest.OneByteReader(strings.NewReader(c.input))} {
				if got, err := readAll(t, c.opts, r); err != nil || !slices.Equal(got, c.want) {
					t.Fatalf("got %.80q, %v; want %.80q", got, err, c.want)
				}
			}
		})
	}
}

func TestBadInputNamesLineAndCause(t *testing.T) {
	for _, c := range []struct {
		opts   inputOptions
		input  string
		before int
		want   string
	}{
		{lineInput, "\xff\xfea\x00\n\x00", 0, "line 1: the text is UTF-16:"},
		{lineInput, "a\x00,\x00b\x00\n\x00", 0, "line 1: the text is UTF-16LE"},
		{lineInput, "\x00{\x00}\x00\n", 0, "line 1: the text is UTF-16BE"},
		{csvInput, "\xff\xfe\x00\x00a\x00\x00\x00", 0, "line 1: the text is UTF-32"},
		{jsonInput, "1\x00\n\x002\x003", 1, "line 2: the text begins as UTF-16"},
		{csvInput, "a\x00\n\x001\x00\n\x00\x00\xd8x\x00", 1, "line 3: the text begins as UTF-16"},
		{jsonInput, "[\n 1\n]", 0, "line 1: the input is one JSON array"},
		{inputOptions{kind: "csv", skipLines: 1}, "Report\ra,b\r1\r", 0, "line 3: the row has 1 field"},
		{lineInput, "\x1f\x8b\x08", 0, "line 1: the input is compressed"},
		{lineInput, "a\rb\r", 0, "line 1: the lines end in CR alone"},
		{keyedLines, "k:v\nv\nk:v\n", 1, `line 2: the key separator ":" is missing`},
		{jsonInput, "1\n\n{\n", 1, "line 3: not a whole JSON value"},
		{jsonInput, "\"\xe9\"\n", 0, "line 1: the text is not UTF-8"},
		{keyedJSON, `{"ID":1}`, 0, `line 1: the key field "id" is missing`},
		{keyedJSON, `{"id":null}`, 0, "must be a string, number or boolean"},
		{keyedJSON, `[1]`, 0, "not a JSON object"},
		{csvInput, "a,b;c\n", 0, "line 1: the header has both ',' and ';'"},
		{csvInput, "a,a\n", 0, `line 1: the header names two columns "a"`},
		{csvInput, "\na,b\n\"1\n\",2\n3\n", 1, "line 5: the row has 1 field, but the header on line 2 has 2"},
		{csvInput, "a,b\n1,2,5\n", 0, "line 2: field 3 has no name"},
		{csvInput, "Report,,\na,b,c\n", 0, "line 2: field 2 has no name"},
		{csvInput, "Report\na;b\n", 0, "line 2: the row has a delimiter, but the header on line 1 has none"},
		{csvInput, "a,b\n1,2\n\ufeffa,b\n", 1, "line 3: the row repeats the header"},
		{csvInput, "a,b\n1,2\n3,\"4\n5,6\n", 1, "line 3: extraneous or missing \""},
		{csvInput, "a,b\n1,\xe9\n", 0, "line 2: the text is not UTF-8"},
		{keyedCSV, "A,b\n", 0, `line 1: the header has no column "a"`},
	} {
		got, err := readAll(t, c.opts, strings.NewReader(c.input))
		if err == nil || !strings.Contains(err.Error(), c.want) || len(got) != c.before {
			t.Errorf("%s %q gives %q and %v; want %d records and %q", c.opts.kind, c.input, got, err, c.before, c.want)
		}
	}
}

// endless repeats its text.
type endless string

func (e endless) Read(p []byte) (n int, err error) {
	for n < len(p) {
		n += copy(p[n:], e)
	}
	return n, nil
}

func TestEndlessRecordIsRefused(t *testing.T) {
	text := strings.Repeat("x", 4095)
	if _, err := readAll(t, lineInput, endless(text)); err == nil || !strings.Contains(err.Error(), "line 1: the line is longer") {
		t.Errorf("a line without end gives %v", err)
	}
	unclosed := io.MultiReader(strings.NewReader("a,b\n1,\""), endless(text+"\n"))
	if _, err := readAll(t, csvInput, unclosed); err == nil || !strings.Contains(err.Error(), "line 2: the row is longer") {
		t.Errorf("a quote without end gives %v", err)
	}
}

func TestLineCutShortByAReadErrorIsNoRecord(t *testing.T) {
	broken := errors.New("broken disk")
	for _, opts := range []inputOptions{lineInput, jsonInput, csvInput} {
		got, err := readAll(t, opts, io.MultiReader(strings.NewReader("1\n2\n34"), iotest.ErrReader(broken)))
		if !errors.Is(err, broken) || !strings.Contains(got[len(got)-1], "2") {
			t.Errorf("%s gives %q and %v", opts.kind, got, err)
		}
	}
}
