package segment

import (
	"errors"
	"fmt"
	"syscall"
)

var (
	// ErrDeleted is returned by a Reader or a Staged that needs a file which
	// Delete, Trim, Replace or Install has removed since.
	ErrDeleted = errors.New("the log or this part of it has been deleted")

	// ErrNoSpace is matched by the errors of Open, Staged and Reader.Mend on a
	// full disk. It does no harm to the store.
	ErrNoSpace = errors.New("the disk is full")

	// ErrJournalLost is in Store.Damage when whole rounds may be gone. Every
	// log's State is then nil, Meta may be old, and a log that was created in
	// those rounds may be absent.
	ErrJournalLost = errors.New("synced rounds may be lost")
)

// DamageError reports stored bytes that are missing or are not what was written.
type DamageError struct {
	File string // relative to the data directory
	Log  LogID  // zero if the damage is not in one log
	Op   uint64 // the op after the last good block; 0 if the damage is not in a block
	Err  error

	// These are zero unless the damage is in the committed part of a segment,
	// where Reader.Mend can undo it.
	Segment Segment // as far as it was committed and applied
	Offset  int64   // the first offset that could not be read

	at, end position
}

// damageAt describes damage just after at, in the segment that ends at end.
func damageAt(at, end position, err error) *DamageError {
	return &DamageError{
		File: end.file.blocks().path(), Log: end.file.folder.id, Op: at.LastOp + 1, Err: err,
		Segment: end.Segment, Offset: at.EndOffset, at: at, end: end,
	}
}

func (e *DamageError) Error() string {
	if e.Op == 0 {
		return fmt.Sprintf("%s is damaged: %v", e.File, e.Err)
	}
	return fmt.Sprintf("%s is damaged at op %d: %v", e.File, e.Op, e.Err)
}

func (e *DamageError) Unwrap() error { return e.Err }

// VersionError reports intact bytes in a format that this release cannot read.
type VersionError struct {
	Format  string // "block", "index", "journal" or "manifest"
	Version uint32
}

func (e *VersionError) Error() string {
	return fmt.Sprintf("%s format version %d is unknown to this release: run the release that wrote it, or a newer one", e.Format, e.Version)
}

// syncError marks a failed sync, which is never retried, whatever its cause.
type syncError struct{ error }

func (e syncError) Unwrap() error { return e.error }

func afterSync(err error) error {
	if err == nil {
		return nil
	}
	return syncError{err}
}

// isFull reports whether a call failed for want of space and may be repeated.
func isFull(err error) bool {
	_, final := errors.AsType[syncError](err)
	return !final && (errors.Is(err, syscall.ENOSPC) || isOverLimit(err))
}

// isUnreadable reports whether a read met a bad sector.
func isUnreadable(err error) bool { return errors.Is(err, syscall.EIO) }
