package segment

import (
	"errors"
	"slices"

	"github.com/viewlog/viewlog/internal/wire"
)

// ownerState is what a log keeps for its owner.
type ownerState struct {
	data []byte
	// lost says that the log may lack something that it had synced, a later state included.
	lost bool
}

// State returns the owner's state, read-only. After Open, nil means that the
// log may have lost something it had synced; it stays nil until SetState.
func (l *Log) State() []byte {
	if l.state.lost {
		return nil
	}
	return l.state.data
}

// LastKnownState is State, but for a log that has lost something it returns the latest
// state that could be found, if any. That may be older than the last one synced.
func (l *Log) LastKnownState() []byte { return l.state.data }

// SetState replaces the owner's state with a copy of b.
func (l *Log) SetState(b []byte) {
	l.touch().setState = true
	l.state = ownerState{data: slices.Clone(b)}
}

// The forms of a state in the manifest.
const (
	stateAbsent = iota
	stateWhole
	stateLost
)

func (s ownerState) write(w *wire.Writer) {
	switch {
	case s.data == nil:
		w.Byte(stateAbsent)
		return
	case s.lost:
		w.Byte(stateLost)
	default:
		w.Byte(stateWhole)
	}
	w.Bytes(s.data)
}

// readOwnerState copies, so that a small state does not pin a large buffer.
func readOwnerState(r *wire.Reader) ownerState {
	switch form := r.Byte(); form {
	case stateWhole, stateLost:
		return ownerState{append([]byte{}, r.Bytes()...), form == stateLost}
	case stateAbsent:
	default:
		r.Fail(errors.New("a log's state has an unknown form"))
	}
	return ownerState{}
}
