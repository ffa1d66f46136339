// Package plaintext reads text as other systems save it.
package plaintext

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"unicode/utf16"
	"unicode/utf8"
)

// maxUndecided is how much is read in search of the first line's end.
const maxUndecided = 64 << 20

// ErrBrokenUTF16 is returned at the place where UTF-16 stops making sense.
var ErrBrokenUTF16 = errors.New("the text begins as UTF-16, but is cut short or damaged here")

// NewReader turns text as other systems save it into UTF-8 whose lines end in LF
// or CRLF. It never waits for more than the line that it is asked for.
func NewReader(r io.Reader) io.Reader {
	in := bufio.NewReader(r)
	if order := utf16Order(in); order != nil {
		return &lineEnds{in: &utf16Reader{in: in, order: order}}
	}
	return &lineEnds{in: in}
}

// utf16Order returns nil unless the input begins with UTF-16's mark or with ASCII in UTF-16.
func utf16Order(in *bufio.Reader) binary.ByteOrder {
	// A failure to read comes up again, and is reported then.
	if start, _ := in.Peek(2); !bytes.Contains(start, []byte{0}) && !bytes.Contains(start, []byte{0xfe}) {
		return nil
	}
	start, _ := in.Peek(4)
	if len(start) < 2 {
		return nil
	}
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		first, wider := order.Uint16(start), len(start) == 4 && order.Uint16(start[2:]) == 0
		if (first == 0xfeff || first > 0 && first < utf8.RuneSelf) && !wider {
			return order
		}
	}
	return nil
}

type utf16Reader struct {
	in      *bufio.Reader
	order   binary.ByteOrder
	unit    [2]byte
	decoded bytes.Buffer
	err     error
}

func (r *utf16Reader) Read(p []byte) (int, error) {
	for r.err == nil && (r.decoded.Len() == 0 || r.decoded.Len() < len(p) && r.in.Buffered() >= 4) {
		var c rune
		if c, r.err = r.readRune(); r.err == nil {
			r.decoded.WriteRune(c)
		}
	}
	if r.decoded.Len() == 0 {
		return 0, r.err
	}
	return r.decoded.Read(p)
}

func (r *utf16Reader) readRune() (rune, error) {
	first, err := r.readUnit()
	if err != nil || !utf16.IsSurrogate(first) {
		return first, err
	}
	second, err := r.readUnit()
	if err != nil && !errors.Is(err, io.EOF) {
		return 0, err
	}
	if c := utf16.DecodeRune(first, second); c != utf8.RuneError {
		return c, nil
	}
	return 0, ErrBrokenUTF16
}

func (r *utf16Reader) readUnit() (rune, error) {
	if _, err := io.ReadFull(r.in, r.unit[:]); errors.Is(err, io.ErrUnexpectedEOF) {
		return 0, ErrBrokenUTF16
	} else if err != nil {
		return 0, err
	}
	return rune(r.order.Uint16(r.unit[:])), nil
}

// lineEnds turns each CR into LF if the first line ends in CR alone.
type lineEnds struct {
	in              io.Reader
	quoted, decided bool
	bareCR          bool
	held            []byte // read, and not yet returned
	err             error
	seen            int // how much of held has been looked at, while undecided
	afterCR         bool
}

func (r *lineEnds) Read(p []byte) (n int, err error) {
	for !r.decided {
		n, r.err = r.in.Read(p)
		r.held = append(r.held, p[:n]...)
		r.decide()
	}
	switch {
	case len(r.held) > 0:
		n = copy(p, r.held)
		r.held = r.held[n:]
	case r.err != nil:
		return 0, r.err
	default:
		n, err = r.in.Read(p)
	}
	if r.bareCR {
		n = r.convert(p[:n])
	}
	return n, err
}

// decide looks for the first line's end. A CR within quotes is none.
func (r *lineEnds) decide() {
	for ; r.seen < len(r.held) && !r.decided; r.seen++ {
		c := r.held[r.seen]
		r.bareCR = r.seen > 0 && r.held[r.seen-1] == '\r' && !r.quoted && c != '\r' && c != '\n'
		r.decided, r.quoted = r.bareCR || c == '\n', r.quoted != (c == '"')
	}
	r.decided = r.decided || r.err != nil || len(r.held) > maxUndecided
}

// convert works in place, and returns the length that is left.
func (r *lineEnds) convert(text []byte) (n int) {
	for _, c := range text {
		repeat := c == '\n' && r.afterCR
		if r.afterCR = c == '\r'; r.afterCR {
			c = '\n'
		}
		if !repeat {
			text[n], n = c, n+1
		}
	}
	return n
}
