package cli

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"github.com/viewlog/viewlog/internal/plaintext"
)

// maxRecordBytes bounds a record whatever its topic allows, as a broker bounds a decompressed batch.
const maxRecordBytes = 64 << 20

var byteOrderMark = []byte("\ufeff")

// inputOptions say how a file becomes records.
type inputOptions struct {
	kind         string // lines, jsonl or csv
	raw          bool
	keySeparator string
	keyField     string
	skipLines    uint
	delimiter    rune // 0 detects it
}

// An entry is a record of the input. It owns its bytes, and its value is never nil.
type entry struct {
	key, value []byte
	line       int
}

// A lineError is about one line of the input.
type lineError struct {
	line  int
	cause error
}

func (e lineError) Error() string { return fmt.Sprintf("line %d: %v", e.line, e.cause) }

func (e lineError) Unwrap() error { return e.cause }

func badLine(line int, format string, args ...any) error {
	return lineError{line, fmt.Errorf(format, args...)}
}

// read calls emit for each record as soon as it is whole, and stops at the first error.
func (o inputOptions) read(r io.Reader, emit func(entry) error) error {
	if o.kind != "lines" {
		r = plaintext.NewReader(r)
	}
	lines := newLineReader(r, o.raw)
	for range o.skipLines {
		if _, err := lines.next(); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
	if o.kind == "csv" {
		return o.readCSV(lines, emit)
	}
	for {
		text, err := lines.next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		e := entry{line: lines.line}
		if o.kind == "jsonl" {
			// The mark is no JSON, and joined files have it on later lines too.
			if e.value = bytes.Trim(bytes.TrimPrefix(text, byteOrderMark), " \t\r"); len(e.value) == 0 {
				continue
			}
			e.key, err = o.jsonKey(e.value)
		} else {
			e.key, e.value, err = o.splitLine(text)
		}
		if err != nil {
			return lineError{e.line, err}
		}
		if err := emit(e); err != nil {
			return err
		}
	}
}

func (o inputOptions) splitLine(text []byte) (key, value []byte, err error) {
	if o.keySeparator == "" {
		return nil, text, nil
	}
	if !o.raw {
		// As part of a key, the invisible mark would send one record to another partition.
		text = bytes.TrimPrefix(text, byteOrderMark)
	}
	key, value, found := bytes.Cut(text, []byte(o.keySeparator))
	if !found {
		return nil, nil, fmt.Errorf("the key separator %q is missing", o.keySeparator)
	}
	return key, value, nil
}

// jsonKey checks a line of JSON and returns its key, if one is wanted.
func (o inputOptions) jsonKey(text []byte) ([]byte, error) {
	if !utf8.Valid(text) {
		return nil, errNotUTF8
	}
	if string(text) == "[" {
		return nil, errors.New("the input is one JSON array, not JSON Lines: 'jq -c .[]' puts each element on one line")
	}
	if !json.Valid(text) {
		return nil, fmt.Errorf("not a whole JSON value (%w); 'jq -c' puts each value on one line", json.Unmarshal(text, new(json.RawMessage)))
	}
	if o.keyField == "" {
		return nil, nil
	}
	var fields map[string]json.RawMessage
	if json.Unmarshal(text, &fields) != nil {
		return nil, fmt.Errorf("not a JSON object, so it has no field %q", o.keyField)
	}
	field := fields[o.keyField]
	if field == nil {
		return nil, fmt.Errorf("the key field %q is missing", o.keyField)
	}
	switch field[0] {
	case 'n', '{', '[':
		return nil, fmt.Errorf("the key field %q must be a string, number or boolean, not %.40s", o.keyField, field)
	case '"':
		var key string
		err := json.Unmarshal(field, &key)
		return []byte(key), err
	}
	return field, nil
}

var (
	errNotUTF8 = errors.New("the text is not UTF-8: convert it first, as in 'iconv -f WINDOWS-1252 -t UTF-8'")
	errBareCR  = errors.New(`the lines end in CR alone: convert them first, as in "tr '\r' '\n'"`)
)

// A lineReader splits its input at LF or CRLF, and refuses input in which those do not end the lines.
type lineReader struct {
	in   *bufio.Reader
	raw  bool // split at LF only, and refuse nothing
	line int
	eof  bool
}

func newLineReader(r io.Reader, raw bool) *lineReader {
	return &lineReader{in: bufio.NewReaderSize(r, 256<<10), raw: raw}
}

// next returns a fresh copy of the next line without its terminator, or io.EOF.
func (r *lineReader) next() ([]byte, error) {
	if r.eof {
		return nil, io.EOF
	}
	r.line++
	text := []byte{}
	for {
		part, err := r.in.ReadSlice('\n')
		text = append(text, part...)
		if r.eof = errors.Is(err, io.EOF); r.eof && len(text) == 0 {
			return nil, io.EOF
		}
		full := errors.Is(err, bufio.ErrBufferFull)
		if errors.Is(err, plaintext.ErrBrokenUTF16) {
			return nil, lineError{r.line, err}
		} else if err != nil && !full && !r.eof {
			return nil, err
		}
		if !full || len(text) > maxRecordBytes {
			break
		}
	}
	if r.line == 1 && !r.raw {
		if err := checkFirstLine(text); err != nil {
			return nil, lineError{r.line, err}
		}
	}
	if len(text) > maxRecordBytes {
		return nil, badLine(r.line, "the line is longer than logctl's limit of %d bytes", maxRecordBytes)
	}
	text, ended := bytes.CutSuffix(text, []byte("\n"))
	if ended && !r.raw {
		text = bytes.TrimSuffix(text, []byte("\r"))
	}
	return text, nil
}

// checkFirstLine looks no further than one line, so a slow pipe is never held up.
func checkFirstLine(text []byte) error {
	starts := func(prefix string) bool { return bytes.HasPrefix(text, []byte(prefix)) }
	convert := func(encoding string) error {
		return fmt.Errorf("the text is %s: convert it first, as in 'iconv -f %[1]s -t UTF-8'", encoding)
	}
	// Without a mark, UTF-16 shows as ASCII with a zero in every other byte.
	zeros := func(i int) bool {
		return len(text) >= 4 && text[i] == 0 && text[i+2] == 0 && text[1-i] != 0 && text[3-i] != 0
	}
	switch {
	case starts("\xff\xfe\x00\x00"), starts("\x00\x00\xfe\xff"):
		return convert("UTF-32")
	case starts("\xff\xfe"), starts("\xfe\xff"):
		return convert("UTF-16")
	case zeros(1):
		return convert("UTF-16LE")
	case zeros(0):
		return convert("UTF-16BE")
	case starts("\x1f\x8b"), starts("\x28\xb5\x2f\xfd"):
		return errors.New("the input is compressed: pipe it through zcat or zstdcat")
	case starts("PK\x03\x04"):
		return errors.New("the input is a zip archive or a spreadsheet: unpack it, or save it as CSV")
	case !bytes.HasSuffix(text, []byte("\n")) && bytes.ContainsRune(bytes.TrimRight(text, "\r"), '\r'):
		return errBareCR
	}
	return nil
}
