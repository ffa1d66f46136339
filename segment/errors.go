package segment

import (
	"errors"
	"fmt"
)

var (
	// ErrDeleted is returned by a Reader whose log has been deleted.
	ErrDeleted = errors.New("the log has been deleted")

	// ErrJournalLost is in Store.Damage when whole rounds may be gone. Every
	// log's State is then nil, Meta may be old, and a log that was created in
	// those rounds may be absent.
	ErrJournalLost = errors.New("synced rounds may be lost")
)

// DamageError reports stored bytes that are missing or are not what was written.
type DamageError struct {
	File string // relative to the data directory
	Op   uint64 // the first op that could not be read; 0 if the damage is not in a block
	Err  error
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
