package e2e

import "testing"

func TestLogctlProducesToATopicThatWasDeleted(t *testing.T) {
	t.Parallel()
	l := logctlStart(t, 1)
	l.feed("old", "produce t")
	l.ok("topic delete t")
	l.feed("new", "produce t")
	l.prints("consume t -o :end", "new\n")
}
