// Package txn is Kafka's transaction coordinator as a state machine. It starts no
// goroutine and reads no clock: a [Host] gives it a log, timers, producer ids and
// a way to reach partitions. All calls and callbacks belong to one goroutine.
//
// # Two kinds of state
//
// A [State] is what one partition of __transaction_state says: the latest record
// of each transactional id, in Kafka's format. Only [State.Apply] changes it,
// live and in replay. A [Coordinator] lasts for one view of that partition's
// primary, and holds what may be lost: timers, held requests, markers under way.
//
// A record is applied when it is appended, before it commits, so a request never
// waits for the previous one's write. In exchange nothing leaves the coordinator,
// neither a reply nor a marker, until all that came before it has committed.
//
// # A transaction's life
//
//	       add a partition          EndTxn                 the last marker
//	Empty ----------------> Ongoing ------> PrepareCommit ---------------> CompleteCommit
//	                           |
//	                           +----------> PrepareAbort  ---------------> CompleteAbort
//	                   EndTxn, timeout, InitProducerID
//
// The next transaction begins from a Complete state as from Empty. The Prepare
// record is the decision: once it commits the producer is answered, and this
// coordinator or the next writes a marker to each partition. Requests that arrive
// meanwhile are held, and run in order right behind the Complete record.
//
// # Late messages
//
// A producer is named by an id and an epoch, and a request under an older epoch
// changes nothing. KIP-890's protocol (EndTxn v5, and partitions added by
// [Coordinator.Verify]) takes a new epoch for each transaction, so no request of
// one transaction can act on the next. The older protocol keeps its epoch; there
// the coordinator tells old requests by their connection: see [ErrSuperseded].
//
// Markers can be late too, since each coordinator writes them again. Each goes
// with its decision, the offset of the Prepare record. Before its first append of
// a transaction a partition gets since from Verify, an offset that lies after all
// earlier decisions and before this one, and ignores markers whose decision is
// not above it.
//
// # Replies
//
// Each request method calls done exactly once, and may use the request until
// then. A refusal is a response with an error code, fitted to the request's
// version. An error in place of a response is either [ErrSuperseded] or means
// that the view has ended, and that the request may or may not have taken effect.
package txn
