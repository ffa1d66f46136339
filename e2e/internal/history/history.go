// Package history checks what clients saw of a cluster against what a log promises.
//
// It trusts nothing of the cluster's own account. Its input is what clients sent, what they
// were told and what they read, and the logs as a reader finds them once all is quiet.
package history

import (
	"fmt"
	"time"
)

// A History is all that happened in one run. Times count from its start, on one clock.
type History struct {
	Sends        []Send
	Transactions map[ID]Transaction
	Reads        []Read
	Ends         []End
	Offsets      []OffsetOp
	// Finals has every log that anything was sent to.
	Finals map[Log]Final
	// Groups names the topics that each group has consumed to their end, at read_committed.
	Groups map[string][]string
	// Copied names the topics that an exactly-once pipeline has copied to their end.
	Copied []string
}

// An ID names a record or a transaction, and is never used twice.
type ID struct {
	Writer string
	N      int
}

func (id ID) String() string { return fmt.Sprint(id.Writer, ":", id.N) }

// A Log is one partition.
type Log struct {
	Topic     string
	Partition int32
}

func (l Log) String() string { return fmt.Sprint(l.Topic, "-", l.Partition) }

// An Outcome is what a client knows of its request.
type Outcome uint8

// The outcomes.
const (
	// Unknown may take effect at any time after it began, or never.
	Unknown Outcome = iota
	// Done is acknowledged.
	Done
	// Refused never takes effect.
	Refused
)

// A Send is one record, with all the tries that a client made to store it.
type Send struct {
	ID        ID
	Log       Log
	Key       string
	Tombstone bool
	// Stream, unless zero, is shared by sends that are stored in their order and without gaps in
	// each log, such as an idempotent producer's.
	Stream ID
	// Transaction, unless zero, is the one that it is part of.
	Transaction ID
	// Source, unless zero, is the record of which a pipeline made it a copy.
	Source  ID
	Outcome Outcome
	// Offset is known if the outcome is Done.
	Offset       int64
	Began, Ended time.Duration
}

// A Transaction is Done if its commit was acknowledged, and Refused if its producer never asked
// for one or was told that it aborted. One that History lacks is Refused.
type Transaction struct {
	Outcome Outcome
	// Asked is the time just before its producer asked to commit.
	Asked time.Duration
}

// A Record is what a reader found at an offset.
type Record struct {
	Offset int64
	// ID is zero for a transaction's marker.
	ID ID
	// Garbled says that its bytes are not those that go with its ID.
	Garbled bool
	// At is the time just after it was read.
	At time.Duration
}

// A Read is what consecutive polls of one log gave one consumer, with no seek or rebalance among them.
type Read struct {
	Reader string
	// Group is empty if the reader is in none.
	Group string
	Log   Log
	// Committed readers read at read_committed, and the others get markers too.
	Committed bool
	Records   []Record
}

// An End is an answer to a question for a log's latest offset, at read_uncommitted.
type End struct {
	Log          Log
	Offset       int64
	Began, Ended time.Duration
}

// An OffsetOp commits or fetches a group's offset. No two commit the same one.
type OffsetOp struct {
	Group  string
	Commit bool
	// Offset is -1 for a fetch that found none.
	Offset       int64
	Outcome      Outcome
	Began, Ended time.Duration
}

// A Final is a log as it is read after the last write, with no transaction open.
type Final struct {
	// Start and End are its first offset and the one after its last.
	Start, End int64
	// Compacted and Expiring say whether its topic lets records go by key, and by retention.
	Compacted, Expiring bool
	// All is read at read_uncommitted, with markers, and Committed at read_committed.
	All, Committed []Record
}
