package cli

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// delimiters are those that are detected.
const delimiters = ",;\t|"

// readCSV turns each row into a JSON object whose names are the header's. Every
// value is a string, as written: guessing at numbers and dates would change data.
func (o inputOptions) readCSV(lines *lineReader, emit func(entry) error) error {
	var header *csvHeader
	return scanCSV(lines, o.delimiter, func(row []string, line int, delimiter rune) (err error) {
		switch {
		case header == nil:
			header, err = newCSVHeader(row, line, o.keyField)
			return err
		case delimiter == 0 && (len(row) > 1 || strings.ContainsAny(row[0], delimiters[1:])):
			return badLine(line, "the row has a delimiter, but the header on line %d has none: pass over any title above the header with --skip-lines, or give --delimiter", header.line)
		}
		e, err := header.entry(row, line)
		if err != nil {
			return err
		}
		return emit(e)
	})
}

// scanCSV calls visit for each row that has text. Unless a delimiter is given it is the first row's, or 0 if that has none.
func scanCSV(lines *lineReader, given rune, visit func(row []string, line int, delimiter rune) error) error {
	first, delimiter, err := findHeader(lines, given)
	if errors.Is(err, io.EOF) {
		return nil
	} else if err != nil {
		return err
	}
	skipped := lines.line - 1
	feed := &rowFeed{lines: lines, rest: append(first, '\n')}
	rows := csv.NewReader(feed)
	rows.FieldsPerRecord, rows.ReuseRecord = -1, true
	if delimiter != 0 {
		rows.Comma = delimiter
		// A header typed as "a, b, c" shows that the spaces are layout, not data.
		padded := bytes.Count(first, []byte(string(delimiter)+" "))
		rows.TrimLeadingSpace = !unicode.IsSpace(delimiter) && padded > 0 && padded == bytes.Count(first, []byte(string(delimiter)))
	}

	for {
		feed.taken = 0
		row, err := rows.Read()
		var syntax *csv.ParseError
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case errors.As(err, &syntax):
			return badLine(skipped+syntax.StartLine, `%w: a field that holds a quote must be quoted whole, with each " inside doubled`, syntax.Err)
		case err != nil:
			return err
		}
		line, _ := rows.FieldPos(0)
		line += skipped
		switch {
		case slices.ContainsFunc(row, func(field string) bool { return !utf8.ValidString(field) }):
			return lineError{line, errNotUTF8}
		case !slices.ContainsFunc(row, hasText):
			// Spreadsheets write an empty row as a run of delimiters.
		default:
			if err := visit(row, line, delimiter); err != nil {
				return err
			}
		}
	}
}

func hasText(field string) bool { return strings.TrimSpace(field) != "" }

// findHeader returns the first line with text, and the delimiter, which is 0 if that line has none.
func findHeader(lines *lineReader, delimiter rune) ([]byte, rune, error) {
	for {
		text, err := lines.next()
		if err != nil {
			return nil, 0, err
		}
		text = bytes.TrimPrefix(text, byteOrderMark)
		// Excel reads and writes the delimiter on a line of its own.
		if hint, ok := bytes.CutPrefix(text, []byte("sep=")); ok && len(hint) == 1 && validDelimiter(rune(hint[0])) {
			if delimiter == 0 {
				delimiter = rune(hint[0])
			}
			continue
		}
		if len(bytes.TrimSpace(text)) == 0 {
			continue
		}
		if delimiter, err = headerDelimiter(string(text), delimiter); err != nil {
			return nil, 0, lineError{lines.line, err}
		}
		return text, delimiter, nil
	}
}

// headerDelimiter returns the given delimiter, or else the only one that the header has outside quotes.
func headerDelimiter(header string, given rune) (rune, error) {
	found, quoted := given, false
	for _, c := range strings.TrimRight(header, "\r") {
		switch quoted = quoted != (c == '"'); {
		case quoted:
		case c == '\r':
			return 0, errBareCR
		case given != 0 || c == found || !strings.ContainsRune(delimiters, c):
		case found != 0:
			return 0, fmt.Errorf("the header has both %q and %q: choose one with --delimiter", found, c)
		default:
			found = c
		}
	}
	return found, nil
}

func parseDelimiter(flag string) (rune, error) {
	text := tabs.Replace(flag)
	r, size := utf8.DecodeRuneInString(text)
	if size != len(text) || !validDelimiter(r) {
		return 0, usagef("--delimiter must be one character, and neither a quote nor a line's end")
	}
	return r, nil
}

func validDelimiter(r rune) bool {
	return r != 0 && r != utf8.RuneError && !strings.ContainsRune("\"\r\n", r)
}

// A rowFeed hands checked lines to the CSV parser, and keeps an unclosed quote from filling the memory.
type rowFeed struct {
	lines *lineReader
	rest  []byte
	taken int // bytes of the current row
	began int // its first line
}

func (f *rowFeed) Read(p []byte) (int, error) {
	if f.taken == 0 {
		f.began = f.lines.line + 1
	}
	if len(f.rest) == 0 {
		text, err := f.lines.next()
		if err != nil {
			return 0, err
		}
		f.rest = append(bytes.TrimPrefix(text, byteOrderMark), '\n')
	}
	n := copy(p, f.rest)
	f.rest = f.rest[n:]
	if f.taken += n; f.taken > maxRecordBytes {
		return 0, badLine(f.began, "the row is longer than logctl's limit of %d bytes: a quote may be unclosed", maxRecordBytes)
	}
	return n, nil
}

type csvHeader struct {
	line  int
	names []string // empty for a column that must stay empty
	key   int      // -1 if none
}

func newCSVHeader(row []string, line int, keyField string) (*csvHeader, error) {
	h := &csvHeader{line: line, key: -1}
	seen := map[string]bool{}
	for _, field := range row {
		name := strings.TrimSpace(field)
		if name != "" && seen[name] {
			return nil, badLine(line, "the header names two columns %q", name)
		}
		seen[name], h.names = true, append(h.names, name)
	}
	if keyField != "" {
		if h.key = slices.Index(h.names, keyField); h.key < 0 {
			return nil, badLine(line, "the header has no column %q, only %.60q: check --key-field, and pass over any title above the header with --skip-lines", keyField, h.names[:min(len(h.names), 20)])
		}
	}
	return h, nil
}

func (h *csvHeader) entry(row []string, line int) (entry, error) {
	if slices.EqualFunc(row, h.names, func(field, name string) bool { return strings.TrimSpace(field) == name }) {
		return entry{}, badLine(line, "the row repeats the header: give joined files one by one")
	}
	e := entry{line: line}
	var object bytes.Buffer
	encoder := newJSONEncoder(&object)
	// The encoder ends each value with a newline, which gives way to the punctuation.
	put := func(text string, after byte) {
		_ = encoder.Encode(text) // a string always encodes, and a buffer always takes it
		object.Bytes()[object.Len()-1] = after
	}
	object.WriteByte('{')
	for i := range max(len(row), len(h.names)) {
		named := i < len(h.names) && h.names[i] != ""
		switch {
		case named && i >= len(row):
			return e, badLine(line, "the row has %s, but the header on line %d has %d", count(len(row), "field"), h.line, len(h.names))
		case named:
			put(h.names[i], ':')
			put(row[i], ',')
		case i < len(row) && hasText(row[i]):
			return e, badLine(line, "field %d has no name in the header on line %d: name the column, quote a value that holds the delimiter, "+
				"or pass over any title above the header with --skip-lines", i+1, h.line)
		}
	}
	e.value = object.Bytes()
	e.value[len(e.value)-1] = '}'
	if h.key >= 0 {
		e.key = []byte(row[h.key])
	}
	return e, nil
}
