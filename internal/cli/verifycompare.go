package cli

import (
	"fmt"
	"slices"
	"sort"

	"github.com/viewlog/viewlog/internal/kafkaapi/ownapi"
)

// compareReplicas describes each pair of replicas that disagree, and counts the
// segments that not all have. Replicas trim and compact each in its own time,
// so a segment may be missing or of another generation.
func compareReplicas(replicas []replicaVerification) (differences []string, uncompared int) {
	replicas = slices.DeleteFunc(slices.Clone(replicas), func(r replicaVerification) bool { return r.Error != "" })
	differences = []string{}
	holders := map[[3]int64]int{}
	for i, a := range replicas {
		for _, s := range a.segments {
			holders[[3]int64{s.FirstOp, s.LastOp, s.Generation}]++
		}
		for _, b := range replicas[i+1:] {
			if s, ok := firstDifference(a.segments, b.segments); ok {
				differences = append(differences, fmt.Sprintf("brokers %d and %d hold different bytes in ops %d to %d (offsets from %d, before %d)",
					a.Broker, b.Broker, s.FirstOp, s.LastOp, s.BaseOffset, s.EndOffset))
			}
		}
	}
	for _, n := range holders {
		if n < len(replicas) && len(differences) == 0 {
			uncompared++
		}
	}
	return differences, uncompared
}

// firstDifference returns the first of a's segments that b contradicts. Both rise by op.
func firstDifference(a, b []ownapi.Segment) (ownapi.Segment, bool) {
	for _, s := range a {
		from := sort.Search(len(b), func(i int) bool { return b[i].LastOp >= s.FirstOp })
		for _, o := range b[from:] {
			if o.FirstOp > s.LastOp {
				break
			}
			// The primary decides where segments roll, so those that are as appended
			// cannot even overlap without being equal.
			sameOps := o.FirstOp == s.FirstOp && o.LastOp == s.LastOp
			if o.Generation == s.Generation && (sameOps || s.Generation == 0) && o != s {
				return s, true
			}
		}
	}
	return ownapi.Segment{}, false
}
