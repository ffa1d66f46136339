package cli

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"
	"unicode/utf8"

	"golang.org/x/term"
)

func (a *app) wantsJSON() bool { return a.format.value == "json" }

// notef tells the user something that is not the command's data.
func (a *app) notef(format string, args ...any) {
	_, _ = fmt.Fprintln(a.Stderr, printable(fmt.Sprintf(format, args...)))
}

// report prints a command's result: as one line of JSON, or else as text lays it out.
func report[T any](a *app, result T, text func(*table)) error {
	if a.wantsJSON() {
		return newJSONEncoder(a.Stdout).Encode(result)
	}
	out := bufio.NewWriter(a.Stdout)
	t := table{tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)}
	text(&t)
	if err := t.w.Flush(); err != nil {
		return err
	}
	return out.Flush()
}

func newJSONEncoder(w io.Writer) *json.Encoder {
	encoder := json.NewEncoder(inertJSON{w})
	encoder.SetEscapeHTML(false)
	return encoder
}

// inertJSON escapes what a terminal would obey and the encoder lets through, such as
// U+009B. That can only be inside a string, whose value stays the same.
type inertJSON struct{ w io.Writer }

func (j inertJSON) Write(value []byte) (int, error) {
	for rest := value; ; {
		i := bytes.IndexFunc(rest, func(r rune) bool { return r >= unicode.MaxASCII && obeyed(r) })
		if i < 0 {
			_, err := j.w.Write(rest)
			return len(value), err
		}
		r, size := utf8.DecodeRune(rest[i:])
		if _, err := fmt.Fprintf(j.w, `%s\u%04x`, rest[:i], r); err != nil {
			return 0, err
		}
		rest = rest[i+size:]
	}
}

func obeyed(r rune) bool {
	return unicode.IsControl(r) || unicode.In(r, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

// A table aligns the cells of consecutive rows. An empty row starts afresh.
type table struct{ w *tabwriter.Writer }

func (t *table) row(cells ...string) {
	for i, cell := range cells {
		cells[i] = printable(cell)
	}
	// The buffer underneath keeps its first error for report.
	_, _ = fmt.Fprintln(t.w, strings.Join(cells, "\t"))
}

// printable escapes whatever a terminal would obey rather than show.
func printable(s string) string { return escapeExcept(s, "") }

func escapeExcept(s, keep string) string {
	var out strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		if obeyed(r) && !strings.ContainsRune(keep, r) || r == utf8.RuneError && size == 1 {
			quoted := strconv.QuoteToASCII(s[:size])
			out.WriteString(quoted[1 : len(quoted)-1])
		} else {
			out.WriteString(s[:size])
		}
		s = s[size:]
	}
	return out.String()
}

// isTerminal takes a reader or a writer.
func isTerminal(stream any) bool {
	f, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

// count gives "1 record" or "2 records".
func count[N int | int64](n N, thing string) string {
	if n == 1 {
		return "1 " + thing
	}
	return fmt.Sprintf("%d %ss", n, thing)
}

// number shows what is unknown as a dash.
func number[N int32 | int64](n *N) string {
	if n == nil {
		return "-"
	}
	return strconv.FormatInt(int64(*n), 10)
}

func seconds(s *float64) string {
	if s == nil {
		return "-"
	}
	return strconv.FormatFloat(*s, 'f', 1, 64)
}

func orDash(text string) string { return cmp.Or(text, "-") }

func byteSize(n *int64) string {
	if n == nil {
		return "-"
	}
	if *n < 1024 {
		return fmt.Sprintf("%d B", *n)
	}
	size, units := float64(*n)/1024, "KMGTPE"
	for size >= 1024 {
		size, units = size/1024, units[1:]
	}
	return fmt.Sprintf("%.1f %ciB", size, units[0])
}

func listIDs(ids []int32) string {
	words := make([]string, len(ids))
	for i, id := range ids {
		words[i] = strconv.Itoa(int(id))
	}
	return orDash(strings.Join(words, ","))
}

// listSome names the first few of many things.
func listSome(names []string) string {
	const shown = 3
	if len(names) > shown {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:shown], ", "), len(names)-shown)
	}
	return strings.Join(names, ", ")
}

// either lists words as "a, b or c".
func either(words []string) string {
	last := len(words) - 1
	if last == 0 {
		return words[0]
	}
	return strings.Join(words[:last], ", ") + " or " + words[last]
}

var yesOrNo = map[bool]string{true: "yes", false: "no"}

// idText spells a topic's id as Kafka does.
func idText(id [16]byte) string { return base64.RawURLEncoding.EncodeToString(id[:]) }
