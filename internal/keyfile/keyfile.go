// Package keyfile reads passwords, secrets, certificates and keys from files, however
// those were saved. No error quotes what a file holds.
package keyfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"github.com/viewlog/viewlog/internal/plaintext"
)

// maxBytes has room for any bundle of CAs.
const maxBytes = 4 << 20

// A File is a path, and the flag that errors call it by.
type File struct{ Flag, Path string }

// Text is what a File held when it was read.
type Text struct {
	file File
	data []byte
}

// Read reads the whole file.
func (f File) Read() (Text, error) {
	data, err := readAll(f.Path)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		// The path stays out of it, since a secret given in its place ends up here.
		return Text{}, fmt.Errorf("%s: cannot read the file that it names: %w", f.Flag, pathErr.Err)
	}
	t := Text{f, data}
	if len(data) > maxBytes {
		return Text{}, t.errorf("the file is larger than %d MiB", maxBytes>>20)
	}
	return t, err
}

func readAll(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }() // it was only read
	return io.ReadAll(io.LimitReader(file, maxBytes+1))
}

// Equal reports whether two readings found the same bytes.
func (t Text) Equal(other Text) bool { return bytes.Equal(t.data, other.data) }

func (t Text) errorf(format string, args ...any) error {
	return fmt.Errorf("%s %q: %w", t.file.Flag, t.file.Path, fmt.Errorf(format, args...))
}

// lines returns the text in UTF-8, without line ends and byte-order marks.
func (t Text) lines() ([]string, error) {
	data, err := io.ReadAll(plaintext.NewReader(bytes.NewReader(t.data)))
	if err != nil {
		return nil, t.errorf("%w", err)
	}
	lines := strings.FieldsFunc(string(data), func(c rune) bool { return c == '\n' || c == '\r' })
	for i, line := range lines {
		// Files that were joined have a mark each.
		lines[i] = strings.TrimLeft(line, "\ufeff")
	}
	return lines, nil
}
