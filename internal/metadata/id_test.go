package metadata

import (
	"bytes"
	"testing"
)

func TestNewTopicIDDrawsAgainRatherThanBeginWithADash(t *testing.T) {
	dashed, next := bytes.Repeat([]byte{0xf8}, 16), bytes.Repeat([]byte{0x04}, 16)
	if text := FormatID([16]byte(dashed)); text[0] != '-' {
		t.Fatalf("the first draw is %s, which has no dash", text)
	}
	id := NewTopicID(bytes.NewReader(append(dashed, next...)).Read)
	if got, want := FormatID(id), "BAQEBAQERASEBAQEBAQEBA"; got != want {
		t.Errorf("the id is %s, want %s", got, want)
	}
}
