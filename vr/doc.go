// Package vr replicates a log of opaque entries with Viewstamped Replication
// (Liskov and Cowling, "Viewstamped Replication Revisited", 2012).
//
// Nothing here is Kafka's: a "broker" is any process that hosts replicas, and the
// example replicates a bank's ledger.
//
// A [Replica] does no I/O and reads no clock. Its host calls it with an input
// and the time, and it answers by queueing work on a [Log] and a [Network]:
//
//	a message arrived          Step
//	a client wrote             Propose, if Writable
//	the disk synced            Synced, with the Stamp taken when the write began
//	entries can be read now    Wake
//	a link broke or came back  Wake
//	time passed                Wake, every few tens of milliseconds unless Idle
//
// After each call the host reads Commit and Status to see what changed.
//
// # Views
//
// A replica keeps its log and a [Promise]: the highest view that it has joined
// and that view's primary. It sends nothing while a promise is not synced.
// Each view begins with a View entry, so the view of a log's last entry is its
// last normal view, and logs are ordered by their last [Position]. An op is
// committed once a majority of voters have synced it and the current view's
// View entry.
//
// A replica that misses its primary asks for a new view with StartViewChange.
// Asking raises nobody's view, and replicas that still hear the primary do not
// join in. Once a majority asks for the same view and candidate, replicas
// promise it and send DoViewChange to the candidate, which may lead a log when
// a majority of the voters named in that log have answered with none better.
//
// # Download
//
// Entries are copied in one way only, whether to a backup that keeps up, a
// learner that catches up or a candidate that needs a better log. The asker
// describes its log in StartDownload, and the source streams DownloadChunks
// from the last entry that they share. The receiver cuts its log at the first
// entry that differs, and nowhere else. Where the source has cleaned its log,
// the host copies a snapshot of the committed part, and the download goes on
// from there.
//
// # Members
//
// A [Member] is a broker and a nonce. A replica that may have forgotten
// anything comes back under a fresh nonce, so it is simply not a member: it
// reports its old nonce lost, joins as a learner, and votes again once Members
// entries have removed its old self and promoted the new one. The primary
// makes these changes by itself, one voter at a time, towards a [Goal].
//
// Messages may be lost, repeated, delayed and reordered, with two exceptions. A
// message must not reach a later run of its receiver than the one that was alive
// when it was sent, nor arrive on a link session with a later run of its sender.
// A transport built on connections has both properties.
package vr
