package cli

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/viewlog/viewlog/internal/plaintext"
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
