package httpapi

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/valyala/fasthttp"

	"github.com/viewlog/viewlog/protocol"
)

// Values are stored as they came, so whatever the grammar allows will do. parse checks UTF-8
// itself, which leaves in the half surrogates that JavaScript writes.
var lenient = []jsontext.Options{jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true)}

// place names a byte of the body as an editor would.
func (b *body) place(at int) string {
	before := b.data[:min(at, len(b.data))]
	line := before[bytes.LastIndexByte(before, '\n')+1:]
	return fmt.Sprintf("line %d, column %d", 1+bytes.Count(before, []byte{'\n'}), 1+utf8.RuneCount(line))
}

// malformed describes an error of the decoder, whose input began at an offset of the data.
func (b *body) malformed(err error, from int, inRecord bool) *refusal {
	at := from + int(b.json.InputOffset())
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		at, err = from+int(syntax.ByteOffset), syntax.Err
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = errors.New("it ends too early")
	}
	if inRecord {
		return refuse(fasthttp.StatusBadRequest, "record %d is not JSON, at %s: %v", len(b.Records)+1, b.place(at), err)
	}
	return refuse(fasthttp.StatusBadRequest, "the body is not JSON, at %s: %v", b.place(at), err)
}

// decode points the decoder at text, which it reads in place.
func (b *body) decode(text []byte) { b.json.Reset(bytes.NewBuffer(text), lenient...) }

// value reads the next value of a decoder that was given all of b.data.
func (b *body) value() ([]byte, error) {
	v, err := b.json.ReadValue()
	end := int(b.json.InputOffset())
	if err != nil {
		return nil, err
	}
	return b.data[end-len(v) : end], nil
}

// end refuses whatever follows the body's one value.
func (b *body) end() *refusal {
	at := int(b.json.InputOffset())
	if rest := bytes.TrimLeft(b.data[at:], " \t\r\n"); len(rest) > 0 {
		return refuse(fasthttp.StatusBadRequest, "more follows the body's JSON value, at %s: for a value per line use application/x-ndjson", b.place(len(b.data)-len(rest)))
	}
	return nil
}

// parseLines takes a value from each line that is not blank, without the space around it.
func (b *body) parseLines(o *order) *refusal {
	b.decode(b.data)
	for at := skipSpace(b.data, 0); at < len(b.data); {
		lineEnd := len(b.data)
		if n := bytes.IndexByte(b.data[at:], '\n'); n >= 0 {
			lineEnd = at + n
		}
		line := bytes.TrimRight(b.data[at:lineEnd], " \t\r")
		if v, err := b.json.ReadValue(); err != nil || len(v) != len(line) {
			// Files that were joined may each begin with a mark.
			if bare, marked := bytes.CutPrefix(line, byteOrderMark); marked {
				at = skipSpace(b.data, at+len(line)-len(bare))
				b.decode(b.data[at:])
				continue
			}
			return b.badLine(line, at)
		}
		if r := b.add(protocol.Record{Key: o.key, Value: line}, o.partition); r != nil {
			return r
		}
		at = skipSpace(b.data, lineEnd)
	}
	return nil
}

func skipSpace(data []byte, at int) int {
	for at < len(data) && (data[at] == '\n' || data[at] == '\r' || data[at] == ' ' || data[at] == '\t') {
		at++
	}
	return at
}

// badLine reads a line again by itself, so that the next one is not blamed for its fault.
func (b *body) badLine(line []byte, at int) *refusal {
	b.decode(line)
	v, err := b.json.ReadValue()
	if err == nil {
		at, err = skipSpace(b.data, at+len(v))-len(v), errors.New("more follows the line's value")
	}
	return b.malformed(err, at, true)
}

// parseJSON takes a record from each element of an array, or else from the whole value.
func (b *body) parseJSON(o *order) *refusal {
	if b.decode(b.data); skipSpace(b.data, 0) == len(b.data) {
		return nil
	}
	record := func() *refusal {
		v, err := b.value()
		if err != nil {
			return b.malformed(err, 0, true)
		}
		return b.add(protocol.Record{Key: o.key, Value: v}, o.partition)
	}
	var r *refusal
	if b.json.PeekKind() == '[' {
		r = b.each(record)
	} else {
		r = record()
	}
	if r != nil {
		return r
	}
	return b.end()
}

// each reads the array or object that comes next, and has item read each element or member.
func (b *body) each(item func() *refusal) *refusal {
	_, err := b.json.ReadToken()
	for err == nil && b.json.PeekKind() != ']' && b.json.PeekKind() != '}' {
		if r := item(); r != nil {
			return r
		}
	}
	if err == nil {
		_, err = b.json.ReadToken()
	}
	if err != nil {
		return b.malformed(err, 0, false)
	}
	return nil
}
