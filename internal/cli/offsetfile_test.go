package cli

import (
	"fmt"
	"strings"
	"testing"
)

func readOffsets(group, text string) (string, error) {
	file := offsetFile{group: group}
	err := file.read(strings.NewReader(text))
	var rows []string
	for _, r := range file.rows {
		rows = append(rows, fmt.Sprintf("%s/%s/%d=%d%s", r.group, r.Topic, r.Partition, r.Offset, r.Metadata))
	}
	return strings.Join(rows, " "), err
}

func TestOffsetFilesAreReadAsPeopleSaveThem(t *testing.T) {
	for name, text := range map[string]string{
		"export":              "group,topic,partition,offset\ng,t,0,1500\ng,t,1,0\n",
		"Kafka's":             "g,t,0,1500\ng,t,1,0\n\n",
		"Excel":               "\ufeffsep=;\r\nGroup;Topic;Partition;Offset;\r\ng;t;0;1500,00;\r\n;;;;\r\ng;t;1;0;",
		"padded":              "g, t, 0, 1500 \n\u00a0g, t, 1, 0\n",
		"reordered":           "offset\tpartition\ttopic\tgroup\n1500\t0\tt\tg\n0\t1\tt\tg\n",
		"old Mac, with notes": "group,topic,partition,offset,notes\rg,t,0,1500,ok\rg,t,1,0,\r",
		"joined":              "group,topic,partition,offset\ng,t,0,1500\ngroup,topic,partition,offset\ng,t,0,1500\ng,t,1,0\n",
		"JSON":                `{"group":"g","offsets":[{"topic":"t","partition":0,"offset":1500},{"topic":"t","partition":1,"offset":0}]}`,
		"JSON with a mark":    "\ufeff{\r\n \"group\": \"g\", \"offsets\": [{\"topic\":\"t\",\"partition\":0,\"offset\":\"1500\"},\r\n{\"topic\":\"t\",\"partition\":1,\"offset\":0}]}\r\n",
	} {
		if got, err := readOffsets("", text); err != nil || got != "g/t/0=1500 g/t/1=0" {
			t.Errorf("%s: got %q and %v", name, got, err)
		}
	}
	for _, text := range []string{"t,0,7\n", "g,t,0,7\n", "topic,partition,offset\nt,0,7"} {
		if got, err := readOffsets("other", text); err != nil || got != "other/t/0=7" {
			t.Errorf("%q with --group: got %q and %v", text, got, err)
		}
	}
}

func TestBadOffsetFilesNameTheLineAndTheCause(t *testing.T) {
	for text, want := range map[string]string{
		"":                               "holds no offsets",
		"group,topic,partition,offset\n": "holds no offsets",
		"t,0,7\n":                        "line 1: the group is missing: give it with --group",
		"Offsets of billing\ng,t,0,7\n":  "line 1: the row has 1 field",
		"g,t,0,7\ng,t,1\n":               "line 2: the offset is missing",
		"g,t,0,7\ng,t,1,1,500\n":         `line 2: field 5, "500", belongs to no column`,
		"g;t;0;1.000\n":                  `line 1: the offset "1.000" is not a whole number`,
		"g,t,0,1.23E+11\n":               `line 1: the offset "1.23E+11" is not a whole number`,
		"g,t,0,-1\n":                     `line 1: the offset "-1" is not a whole number`,
		"g,t,4294967296,0\n":             "line 1: the partition 4294967296 is too large",
		"g,t,0,7\n\ng,t,0,8\n":           "line 3: partition 0 of topic \"t\" already has offset 7, on line 1",
		"g,a b,0,7\n":                    "cannot be a topic's name",
		"group,partition,offset":         `line 1: the header has no column "topic"`,
		"g,t,0,7\nG,t,1,7\n":             `line 2: the group "G" differs from "g" above`,
		"g\x00,t,0,7\n":                  "has a control character",
		"\xff\xfeg\x00,\x00":             "UTF-16",
		`{"group":"g","offsets":[{"topic":"t","partition":0}]}`: "the offset is missing",
		"{\"group\":\"g\",\n\"offsets\":[,]}":                   "line 2: not valid JSON",
	} {
		if _, err := readOffsets("", text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
	several := offsetFile{allGroups: true}
	if err := several.read(strings.NewReader("a,t,0,7\nb,t,0,8\n")); err != nil || len(several.rows) != 2 {
		t.Errorf("two groups with --all-groups: got %v and %v", several.rows, err)
	}
}

func TestAnExportIsCSVOnlyIfItComesBackUnchanged(t *testing.T) {
	export := groupExport{`a,"b";c`, []groupOffset{{"t", 0, 1 << 62, "m, n"}, {"t", 1, 0, ""}}}
	var text strings.Builder
	if err := export.writeCSV(&text); err != nil || !export.fitsCSV() {
		t.Fatalf("%v does not fit CSV: %v", export, err)
	}
	if got, err := readOffsets("", text.String()); err != nil || got != `a,"b";c/t/0=4611686018427387904m, n a,"b";c/t/1=0` {
		t.Errorf("%q comes back as %q and %v", &text, got, err)
	}
	for _, export.Group = range []string{" g", "g\x1b[2J", "g\r\n"} {
		if export.fitsCSV() {
			t.Errorf("the group %q is said to fit CSV", export.Group)
		}
	}
}
