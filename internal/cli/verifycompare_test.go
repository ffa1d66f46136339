package cli

import (
	"testing"

	"github.com/viewlog/viewlog/internal/kafkaapi/ownapi"
)

func TestComparisonTellsDifferenceFromCleaning(t *testing.T) {
	seg := func(first, last, generation, digest int64) ownapi.Segment {
		return ownapi.Segment{FirstOp: first, LastOp: last, Generation: generation, Digest: digest}
	}
	base := []ownapi.Segment{seg(1, 4, 1, 10), seg(5, 8, 0, 20), seg(9, 9, 0, 30)}
	for name, c := range map[string]struct {
		other                   replicaVerification
		differences, uncompared int
	}{
		"equal":                 {other: replicaVerification{segments: base}},
		"silent":                {other: replicaVerification{Error: "down"}},
		"trimmed sooner":        {replicaVerification{segments: base[1:]}, 0, 1},
		"compacted sooner":      {replicaVerification{segments: []ownapi.Segment{seg(1, 8, 2, 5), base[2]}}, 0, 3},
		"other bytes":           {replicaVerification{segments: []ownapi.Segment{base[0], base[1], seg(9, 9, 0, 31)}}, 2, 0},
		"compacted another way": {replicaVerification{segments: []ownapi.Segment{seg(1, 4, 1, 11), base[1], base[2]}}, 2, 0},
		"rolled at another op":  {replicaVerification{segments: []ownapi.Segment{base[0], seg(5, 9, 0, 25)}}, 2, 0},
	} {
		differences, uncompared := compareReplicas([]replicaVerification{{segments: base}, c.other, {segments: base}})
		if len(differences) != c.differences || uncompared != c.uncompared {
			t.Errorf("%s: got %q and %d uncompared", name, differences, uncompared)
		}
	}
}
