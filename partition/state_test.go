package partition

import (
	"bytes"
	"slices"
	"testing"

	"github.com/viewlog/viewlog/vr"
)

// Only a full disk leaves a snapshot of version 4, so e2e/formats has none. These bytes follow
// docs/storage.md, and every later release must read them.
func TestSnapshotAheadOfTheTrimsKeepsItsFormat(t *testing.T) {
	stored := slices.Concat(
		[]byte{4},                // version
		[]byte{3, 40},            // last position
		[]byte{20, 100, 14},      // start, end and append time, in zigzag
		[]byte{1, 3, 1, 0},       // one epoch
		[]byte{0, 0},             // no members and no orders
		[]byte{0, 0, 0, 0, 0, 0}, // nothing compacted
		[]byte{0, 0, 0, 0},       // no producers, aborted transactions, claims or keys
		[]byte{17},               // the op dropped through
	)
	var c committed
	if err := c.decode(stored); err != nil {
		t.Fatal(err)
	}
	if c.last != (vr.Position{View: 3, Op: 40}) || c.start != 10 || c.end != 50 || c.appendTime != 7 || c.trimmedAlone != 17 {
		t.Errorf("read %+v", c)
	}
	if got := c.encode(); !bytes.Equal(got, stored) {
		t.Errorf("written again as %v, want %v", got, stored)
	}
}
