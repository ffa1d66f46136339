package cli

import (
	"errors"
	"strings"
	"testing"
)

func TestPartitionIsHealthyOnlyIfEveryReplicaIsACaughtUpVoter(t *testing.T) {
	// The primary's clock is decades from this machine's.
	const now = 1_000_000
	member := func(broker int32, end, caughtUp int64) quorumMember {
		return quorumMember{ReplicaID: broker, LogEndOffset: end, LastCaughtUpTimestamp: caughtUp}
	}
	type members = []quorumMember
	for name, c := range map[string]struct {
		voters, learners members
		err              error
		want             string
	}{
		"caught up":            {voters: members{member(3, 9, now)}},
		"briefly behind":       {voters: members{member(3, 2, now-10_000)}},
		"long behind":          {voters: members{member(3, 2, now-10_001)}, want: "broker 3 has not been caught up"},
		"never caught up":      {voters: members{member(3, 0, -1)}, want: "broker 3 has not been caught up"},
		"wiped a moment ago":   {voters: members{member(3, -1, now)}, want: "broker 3 does not answer"},
		"old self still votes": {voters: members{member(3, -1, now)}, learners: members{member(3, 9, now)}, want: "broker 3 is copying"},
		"both selves vote":     {voters: members{member(3, 9, now), member(3, -1, now)}, want: "broker 3 does not answer"},
		"not promoted":         {learners: members{member(3, 9, now)}, want: "broker 3 is copying"},
		"no member":            {want: "broker 3 does not answer"},
		"unassigned voter":     {voters: members{member(3, 9, now), member(4, -1, -1)}, want: "broker 4 does not answer"},
		"no primary":           {err: errors.New("no primary"), want: "t/0: no primary"},
	} {
		var h health
		q := quorum{LeaderID: 1, HighWatermark: 9, CurrentVoters: append(members{member(2, 9, now), member(1, 9, now)}, c.voters...), Observers: c.learners}
		h.checkPartition(partitionLayout{partitionID{"t", 0}, 1, []int32{1, 2, 3}}, outcome[quorum]{q, c.err})
		if c.want == "" && len(h.Problems) > 0 || c.want != "" && (len(h.Problems) != 1 || !strings.Contains(h.summary(), c.want)) {
			t.Errorf("%s: got %v, want %q", name, h.Problems, c.want)
		}
	}
}
