// Package consumergroup is Kafka's group coordinator as a pure state machine: it
// starts no goroutine and reads no clock, socket or global randomness.
//
// A [State] is what the records of one partition of __consumer_offsets add up to.
// Every replica keeps one. The partition's primary also runs a [Coordinator],
// which holds what passes with the view (timers, joins that wait) and turns
// requests into records. It changes the State only by appending them through its
// [Host], and no reply leaves before the Host says that they have committed.
//
// # Protocols
//
// A group speaks one of two protocols. In the classic one the members meet in
// JoinGroup, their leader assigns, and SyncGroup hands the result out. In the
// consumer protocol (KIP-848) the coordinator computes a target assignment and
// moves each member towards it by heartbeats, giving out a partition only once
// its last owner has let go. A consumer group can have classic members, which is
// how a group moves from one protocol to the other and back without stopping.
//
// # Offsets
//
// An offset is a record too. One that is committed in a transaction
// ([Coordinator.TxnOffsetCommit]) is pending until the producer's marker is applied, so
// a host that replays the log gives each record to [State.Apply] or [State.ApplyPending],
// and each marker to [State.ApplyMarker]. A primary runs its Coordinator on a
// [State.Clone], which it drops with the view.
//
// # Replies
//
// Each request method calls done once. An error means that the view has ended
// and that the outcome is unknown; Kafka's refusals are in the response. The
// coordinator keeps the byte slices of a request, so they must not change.
package consumergroup
