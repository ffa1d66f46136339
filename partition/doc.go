// Package partition is one replica of a Kafka partition: a [vr.Replica] whose
// entries are the blocks of a [segment.Log], with offsets, leader epochs,
// idempotent producers and their transactions on top.
//
// Here the paper's words meet Kafka's: the view is the leader epoch, and the
// end offset of the committed blocks is the high watermark.
//
// # Hosting a replica
//
// Like the packages under it, a [Replica] does no I/O and reads no clock. Its [Host]
// makes it with [Create], or after a restart with [Open], and gives it inputs on one
// goroutine, the loop:
//
//	a message arrived          Step, after ParseMessage
//	a client wrote or asked    Append, Confirm, DeleteRecords, ...
//	a Task has run             the task's Done
//	the journal synced         Synced, with the Stamp taken when that round began
//	the topic changed          Configure, SetGoal
//	a second or so passed      Sweep, for retention and compaction
//
// After any number of inputs the host calls [Replica.Settle], which does all that follows
// from them and runs the callbacks. Settle is also due when a link changes and, unless
// [Status].Idle, every few tens of milliseconds. Whatever costs per byte is handed to
// the host as a [Task], or to the caller as a [Reader].
//
// The host owns the [segment.Store] and runs its tasks. It answers the store's
// Options.Snapshot with [Replica.Snapshot], so that Open need not read the whole log.
//
// # Writing
//
// Only the primary takes writes. [Replica.Append] gives a batch its offsets at once, and
// answers when a majority has it on disk. Batches that arrive while a block is being
// written share the next one. Errors carry Kafka's codes: see [protocol.CodeOf]. After
// [protocol.NotLeaderOrFollower] a batch may or may not be stored, and a retry is safe if
// it has a producer's sequence or an [AppendOptions].Key.
//
// A transaction opens with a batch that its coordinator has verified (see
// [Replica.NeedsVerification]), and ends with [Replica.AppendMarker]. Sequences,
// transactions and keys are a function of the committed log, so every replica has them.
//
// # Reading
//
// Any replica gives a [Reader] of its committed records, which may trail the primary's.
// An answer that would be wrong if stale, such as the latest offset, waits for
// [Replica.Confirm] first.
//
// # Damage
//
// A Reader never returns damaged bytes. Its error goes to [Replica.Repair], which fetches
// good blocks from a peer, and [Replica.Scrub] finds the damage that nobody reads. A replica
// that may have lost what it acknowledged takes a new nonce, and votes again once it has
// caught up. Where a majority is gone for good, [Replica.Force] goes on with what is left.
package partition
