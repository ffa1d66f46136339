package cli

import (
	"bytes"
	"encoding/json"
	"reflect"
	"testing"
	"testing/iotest"
)

func FuzzInput(f *testing.F) {
	f.Add([]byte("\ufeffid;name\r\n1;\"a\"\"\nb\"\r\n"), uint8(0))
	f.Add([]byte("sep=|\nid|n\n7|x\n"), uint8(1))
	f.Add([]byte("{\"id\":1.0,\"a\":[null]}\n\n{\"id\":\"\\u00e9\"}"), uint8(2))
	f.Add([]byte("k:v\r\n:\n"), uint8(3))
	f.Add([]byte("\xff\xfei\x00d\x00\r\x001\x00"), uint8(0))
	kinds := []inputOptions{
		{kind: "csv"}, {kind: "csv", keyField: "id"}, {kind: "jsonl", keyField: "id"}, {kind: "lines", keySeparator: ":"},
		{kind: "lines", raw: true}, {kind: "csv", delimiter: '\t', skipLines: 1}, {kind: "jsonl"},
	}
	f.Fuzz(func(t *testing.T, data []byte, kind uint8) {
		opts := kinds[int(kind)%len(kinds)]
		var whole, piecemeal []entry
		err := opts.read(bytes.NewReader(data), func(e entry) error {
			if whole = append(whole, e); e.value == nil || opts.kind != "lines" && !json.Valid(e.value) {
				t.Fatalf("line %d gives the value %q", e.line, e.value)
			}
			return nil
		})
		again := opts.read(iotest.OneByteReader(bytes.NewReader(data)), func(e entry) error {
			piecemeal = append(piecemeal, e)
			return nil
		})
		if (err == nil) != (again == nil) || !reflect.DeepEqual(whole, piecemeal) {
			t.Fatalf("a file gives %d records and %v, and a slow pipe %d and %v", len(whole), err, len(piecemeal), again)
		}
	})
}

func FuzzOffsetFile(f *testing.F) {
	f.Add("group,topic,partition,offset,metadata\ng,t,0,1500,\"a,b\"\ng,t,1,0,\n")
	f.Add("\ufeffsep=;\r\ng;t;0;1500,00;\r\n")
	f.Add(`{"group":"g","offsets":[{"topic":"t","partition":0,"offset":"1500","metadata":"m"}]}`)
	f.Fuzz(func(t *testing.T, text string) {
		var file offsetFile
		if file.read(bytes.NewReader([]byte(text))) != nil {
			return
		}
		export := groupExport{Group: file.rows[0].group}
		for _, r := range file.rows {
			if export.Offsets = append(export.Offsets, r.groupOffset); r.group != export.Group || r.group == "" || r.Topic == "" || r.Partition < 0 || r.Offset < 0 {
				t.Fatalf("%+v passes", r)
			}
		}
		var asJSON, asCSV bytes.Buffer
		if err := newJSONEncoder(&asJSON).Encode(export); err != nil {
			t.Fatal(err)
		}
		forms := []string{asJSON.String()}
		if export.fitsCSV() && export.writeCSV(&asCSV) == nil {
			forms = append(forms, asCSV.String())
		}
		want, _ := readOffsets("", text)
		for _, form := range forms {
			if got, err := readOffsets("", form); err != nil || got != want {
				t.Fatalf("%q is exported as %q, and read back as %q, %v", want, form, got, err)
			}
		}
	})
}
