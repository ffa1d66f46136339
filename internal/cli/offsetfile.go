package cli

import (
	"bytes"
	"cmp"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

const (
	maxOffsetFileBytes = 256 << 20
	// maxMetadataBytes is the default of Kafka's offset.metadata.max.bytes.
	maxMetadataBytes = 4096
)

// offsetColumns are in the order of a file without a header, whose rows may lack the last, or the first and the last.
var offsetColumns = []string{"group", "topic", "partition", "offset", "metadata"}

// A groupExport is a file of one group's offsets.
type groupExport struct {
	Group   string        `json:"group"`
	Offsets []groupOffset `json:"offsets"`
}

// fitsCSV reports whether the text is safe on a terminal and is read back unchanged.
func (e groupExport) fitsCSV() bool {
	changes := func(text string) bool { return printable(text) != text || trimField(text) != text }
	return !changes(e.Group) && !slices.ContainsFunc(e.Offsets, func(o groupOffset) bool { return changes(o.Topic) || changes(o.Metadata) })
}

func (e groupExport) writeCSV(w io.Writer) error {
	columns := len(offsetColumns)
	if !slices.ContainsFunc(e.Offsets, func(o groupOffset) bool { return o.Metadata != "" }) {
		columns--
	}
	rows := [][]string{offsetColumns[:columns]}
	for _, o := range e.Offsets {
		rows = append(rows, []string{e.Group, o.Topic, number(&o.Partition), number(&o.Offset), o.Metadata}[:columns])
	}
	return csv.NewWriter(w).WriteAll(rows)
}

// An offsetFile reads what export writes, and the CSV of Kafka's tool.
type offsetFile struct {
	group     string // overrides the file's
	allGroups bool   // allows several, which are otherwise taken for a mistyped name
	delimiter rune   // 0 detects it

	rows  []offsetRow
	named string // the first group that the file names
	seen  map[groupPartition]offsetRow
}

type offsetRow struct {
	groupOffset
	group string
	line  int
}

type groupPartition struct {
	group string
	partitionID
}

func (f *offsetFile) read(r io.Reader) error {
	text, err := io.ReadAll(io.LimitReader(r, maxOffsetFileBytes+1))
	if err != nil {
		return err
	}
	f.seen = map[groupPartition]offsetRow{}
	switch plain := bytes.TrimPrefix(text, byteOrderMark); {
	case len(text) > maxOffsetFileBytes:
		err = fmt.Errorf("it is longer than logctl's limit of %d bytes", maxOffsetFileBytes)
	case startsJSON.Match(plain):
		err = f.readJSON(plain)
	default:
		err = f.readCSV(text)
	}
	if err == nil && len(f.rows) == 0 {
		return errors.New("it holds no offsets")
	}
	return err
}

var startsJSON = regexp.MustCompile(`^\s*(\[\s*)?\{\s*"`)

// readJSON takes any number of exports, one after another.
func (f *offsetFile) readJSON(text []byte) error {
	lineAt := func(position int64) int { return 1 + bytes.Count(text[:position], []byte("\n")) }
	if !utf8.Valid(text) {
		return errNotUTF8
	}
	for decoder := json.NewDecoder(bytes.NewReader(text)); ; {
		// Pointers tell a missing number from a zero, which would rewind a group.
		var export struct {
			Group   string
			Offsets []struct {
				Topic, Metadata   string
				Partition, Offset *json.Number
			}
		}
		rest := bytes.TrimLeft(text[decoder.InputOffset():], " \t\r\n")
		line := lineAt(int64(len(text) - len(rest)))
		var syntax *json.SyntaxError
		var mismatch *json.UnmarshalTypeError
		switch err := decoder.Decode(&export); {
		case errors.Is(err, io.EOF):
			return nil
		case errors.As(err, &syntax):
			return badLine(lineAt(min(syntax.Offset, int64(len(text)))), "not valid JSON: %w", err)
		case errors.As(err, &mismatch):
			return badLine(line, "%s cannot be a JSON %s: see what 'group export --format json' prints", cmp.Or(mismatch.Field, "an export"), mismatch.Value)
		case err != nil:
			return badLine(line, "not a whole JSON export: %w", err)
		case len(export.Offsets) == 0:
			return badLine(line, `the object has no "offsets": see what 'group export --format json' prints`)
		}
		for _, o := range export.Offsets {
			partition, offset := cmp.Or(o.Partition, new(json.Number)), cmp.Or(o.Offset, new(json.Number))
			if err := f.add(line, export.Group, o.Topic, partition.String(), offset.String(), o.Metadata); err != nil {
				return lineError{line, err}
			}
		}
	}
}

func (f *offsetFile) readCSV(text []byte) error {
	if !bytes.Contains(text, []byte("\n")) {
		text = bytes.ReplaceAll(text, []byte("\r"), []byte("\n"))
	}
	var columns []string
	return scanCSV(newLineReader(bytes.NewReader(text), false), f.delimiter, func(row []string, line int, _ rune) error {
		names := make([]string, len(row))
		for i := range row {
			row[i] = trimField(row[i])
			names[i] = strings.ToLower(row[i])
		}
		// Joined exports repeat their header.
		if slices.Contains(names, "partition") && slices.Contains(names, "offset") {
			columns = names
			return checkOffsetHeader(names, line)
		}
		if columns == nil {
			for row[len(row)-1] == "" {
				row = row[:len(row)-1]
			}
			switch len(row) {
			case 3:
				columns = offsetColumns[1:4]
			case 4:
				columns = offsetColumns[:4]
			default:
				return badLine(line, "the row has %s: want group,topic,partition,offset or topic,partition,offset, and no title above them", count(len(row), "field"))
			}
		}
		fields := map[string]string{}
		for i, field := range row {
			if i < len(columns) && columns[i] != "" {
				fields[columns[i]] = field
			} else if field != "" {
				return badLine(line, "field %d, %.40q, belongs to no column: write numbers without separators, and quote a name that holds the delimiter", i+1, field)
			}
		}
		if group := fields["group"]; f.group == "" && printable(group) != group {
			return badLine(line, "the group %.60q has a control character: remove it, or give the name with --group", group)
		}
		if err := f.add(line, fields["group"], fields["topic"], fields["partition"], fields["offset"], fields["metadata"]); err != nil {
			return lineError{line, err}
		}
		return nil
	})
}

// trimField drops the spaces and invisible marks that come with copying and pasting.
func trimField(field string) string {
	return strings.TrimSpace(strings.Trim(strings.TrimSpace(field), "\u200b\ufeff"))
}

// checkOffsetHeader lets other columns pass, such as someone's notes.
func checkOffsetHeader(names []string, line int) error {
	for i, name := range names {
		if slices.Contains(offsetColumns, name) && slices.Index(names, name) < i {
			return badLine(line, "the header names two columns %q", name)
		}
	}
	if !slices.Contains(names, "topic") {
		return badLine(line, `the header has no column "topic"`)
	}
	return nil
}

func (f *offsetFile) add(line int, group, topic, partition, offset, metadata string) error {
	index, partitionErr := parseWhole("partition", partition, 31)
	next, offsetErr := parseWhole("offset", offset, 63)
	row := offsetRow{groupOffset{topic, int32(index), next, metadata}, cmp.Or(f.group, group), line}
	f.named = cmp.Or(f.named, group)
	key := groupPartition{row.group, row.id()}
	switch earlier, repeated := f.seen[key]; {
	case topic == "":
		return errors.New("the topic is missing")
	case strings.ContainsFunc(topic, illegalInName):
		return fmt.Errorf("%.60q cannot be a topic's name", topic)
	case partitionErr != nil || offsetErr != nil:
		return cmp.Or(partitionErr, offsetErr)
	case row.group == "":
		return errors.New("the group is missing: give it with --group")
	case len(metadata) > maxMetadataBytes:
		return fmt.Errorf("the metadata has %d bytes, and the limit is %d", len(metadata), maxMetadataBytes)
	case !f.allGroups && group != "" && group != f.named:
		return fmt.Errorf("the group %+.60q differs from %+.60q above: correct it, or give --all-groups", group, f.named)
	case !repeated:
		f.seen[key], f.rows = row, append(f.rows, row)
	case earlier.groupOffset != row.groupOffset:
		return fmt.Errorf("partition %d of topic %q already has offset %d, on line %d", index, topic, earlier.Offset, earlier.line)
	}
	return nil
}

// zeroFraction is what a spreadsheet adds to a whole number. Three zeros could be a thousand.
var zeroFraction = regexp.MustCompile(`[.,]00?$`)

func parseWhole(what, text string, bits int) (int64, error) {
	n, err := strconv.ParseUint(zeroFraction.ReplaceAllString(text, ""), 10, bits)
	switch {
	case text == "":
		return 0, fmt.Errorf("the %s is missing", what)
	case errors.Is(err, strconv.ErrRange):
		return 0, fmt.Errorf("the %s %.40s is too large", what, text)
	case err != nil:
		return 0, fmt.Errorf("the %s %.40q is not a whole number from 0 up, in plain digits without separators or an exponent", what, text)
	}
	return int64(n), nil
}
