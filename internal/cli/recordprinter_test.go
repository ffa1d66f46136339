package cli

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"
)

func TestRecordsCarryNoEscapeSequencesToATerminal(t *testing.T) {
	const text = "é\x1b]0;x\a\r\x7f\u009b2J\u202e"
	record := &kgo.Record{Key: []byte(text), Value: []byte(text), Headers: []kgo.RecordHeader{{Key: text, Value: []byte(text)}}}
	printed := func(format string) string {
		var out strings.Builder
		p, err := (&app{Env: Env{Stdout: &out}, format: choice{value: format}}).newRecordPrinter(`%k %v %h{%k=%v}\n`)
		if err != nil {
			t.Fatal(err)
		}
		p.terminal = true
		if p.print(record) != nil || p.flush() != nil || strings.ContainsAny(out.String(), "\x1b\a\r\x7f\u009b\u202e") {
			t.Errorf("as %s it prints %q", format, &out)
		}
		return out.String()
	}
	if got := printed("text"); strings.Count(got, `é\x1b]0;x\a\r\x7f\u009b2J\u202e`) != 4 {
		t.Errorf("the text is %q", got)
	}
	var back jsonRecord
	if err := json.Unmarshal([]byte(printed("json")), &back); err != nil || *back.Value != text || back.Headers[0].Key != text {
		t.Errorf("the JSON reads back as %+v: %v", back, err)
	}
}
