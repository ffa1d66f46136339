package cli

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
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

const stdinName = "-"

// inputError names the file once, and the line if there is one.
func inputError(name string, err error) error {
	if name == stdinName {
		name = "standard input"
	}
	var path *fs.PathError
	switch {
	case errors.As(err, new(lineError)):
		return fmt.Errorf("%s, %w", name, err)
	case errors.As(err, &path):
		err = path.Err
	}
	return fmt.Errorf("%s: %w", name, err)
}
