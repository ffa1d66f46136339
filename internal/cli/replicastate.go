package cli

import (
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"
)

// maxLag is how long ago a healthy replica may last have held the whole log.
const maxLag = 10 * time.Second

// A replicaState is a replica as its primary has just found it.
type replicaState string

const (
	stateInSync  replicaState = "in-sync"
	stateBehind  replicaState = "behind"  // a voter that has not been caught up lately
	stateLearner replicaState = "learner" // copying the log, without a vote
	stateSilent  replicaState = "silent"  // did not answer its primary
	stateUnknown replicaState = "unknown" // there is no primary to ask
)

type quorumMember = kmsg.DescribeQuorumResponseTopicPartitionReplicaState

// stateOf judges the replica on a broker. A wiped broker is listed twice for a
// while: its former self as a silent voter, and its new self as a learner.
func stateOf(q quorum, broker int32) replicaState {
	if slices.ContainsFunc(q.Observers, func(m quorumMember) bool { return m.ReplicaID == broker && m.LogEndOffset >= 0 }) {
		return stateLearner
	}
	// The primary is always caught up, so its entry gives the time on the only clock that counts.
	now := int64(-1)
	for _, m := range q.CurrentVoters {
		if m.ReplicaID == q.LeaderID {
			now = max(now, m.LastCaughtUpTimestamp)
		}
	}
	state := stateSilent
	for _, m := range q.CurrentVoters {
		switch {
		case m.ReplicaID != broker:
		case m.LogEndOffset < 0:
			return stateSilent
		case now < 0 || m.LastCaughtUpTimestamp < 0 || now-m.LastCaughtUpTimestamp > maxLag.Milliseconds():
			return stateBehind
		default:
			state = stateInSync
		}
	}
	return state
}

// lagOf counts the committed records that a broker lacks. It is nil if the broker did not answer.
func lagOf(q quorum, broker int32) *int64 {
	for _, m := range slices.Concat(q.CurrentVoters, q.Observers) {
		if m.ReplicaID == broker && m.LogEndOffset >= 0 {
			return new(max(0, q.HighWatermark-m.LogEndOffset))
		}
	}
	return nil
}
