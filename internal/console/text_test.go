package console

import (
	"encoding/json"
	"strings"
	"testing"
)

func TestTextKeepsStrayBytesApart(t *testing.T) {
	got, err := json.Marshal(text("é\xff\ufffd\"\\\n<"))
	if want := `"é\udcff` + "\ufffd" + `\u0022\u005c\u000a\u003c"`; err != nil || string(got) != want {
		t.Errorf("got %s and %v, want %s", got, err, want)
	}
	if got, want := label("a"+strings.Repeat("é", 200)), "a"+strings.Repeat("é", 127)+"…"; string(got) != want {
		t.Errorf("a long label is %q", got)
	}
}
