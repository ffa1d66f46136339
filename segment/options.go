package segment

import (
	"cmp"
	"time"
)

// Options tunes a Store. Zero values mean the defaults, and any value may
// differ from one Open to the next.
type Options struct {
	// JournalFileBytes is the size of a journal file (32 MiB). A larger round
	// gets a file to itself.
	JournalFileBytes int64
	// CheckpointBytes is how much is journaled before a checkpoint starts
	// (256 MiB). At three times as much, rounds wait for the checkpoint.
	CheckpointBytes int64
	// CheckpointInterval is how long a write waits for a checkpoint (30 s).
	CheckpointInterval time.Duration
	// BypassBytes is how much a round must add to a log for that to be synced in its
	// segment, and left out of the journal (256 KiB). Negative means never.
	BypassBytes int64
	// ReserveBytes is the size of a file that is given up when the disk fills.
	// The default is 256 MiB, or an eighth of the free space if that is less.
	// Negative means none.
	ReserveBytes int64
	// IndexBytes is the distance between index entries in new segments (32 KiB).
	IndexBytes int64
	// MaxOpenFiles caps the segment and index files kept open (512). Files in
	// use at this instant may exceed it.
	MaxOpenFiles int
	// Salt tells this run's journal frames from all others. Pass a fresh
	// random number to each Open.
	Salt uint64
	// Snapshot returns the owner's state of a log as of its Committed(), or
	// nil for none. Store.Tasks calls it when a checkpoint starts, for the logs
	// that changed or whose commit moved, and on a full disk for those that
	// were trimmed. It must not write to the store.
	Snapshot func(LogID) []byte

	// applyBytes is how far the segments may lag the journal before rounds
	// wait for them (64 MiB).
	applyBytes int64
}

func (o Options) withDefaults() Options {
	o.JournalFileBytes = wholePages(positiveOr(o.JournalFileBytes, 32<<20))
	o.CheckpointBytes = positiveOr(o.CheckpointBytes, 256<<20)
	o.CheckpointInterval = positiveOr(o.CheckpointInterval, 30*time.Second)
	o.applyBytes = positiveOr(o.applyBytes, 64<<20)
	o.BypassBytes = cmp.Or(o.BypassBytes, 256<<10)
	o.IndexBytes = positiveOr(o.IndexBytes, 32<<10)
	o.MaxOpenFiles = positiveOr(o.MaxOpenFiles, 512)
	return o
}

func positiveOr[T ~int | ~int64](v, otherwise T) T {
	if v > 0 {
		return v
	}
	return otherwise
}

// sealDelay is how long the journal idles before an empty round seals it.
const sealDelay = 10 * time.Millisecond
