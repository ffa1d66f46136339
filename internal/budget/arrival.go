package budget

import (
	"context"
	"sync/atomic"
	"time"
)

const (
	// A frame gets memory for all of it once one part in evidence has come.
	evidence = 4
	// maxOrdinary has room for a batch of the default size.
	maxOrdinary = 2 << 20
	minPiece    = 8 << 10
	maxPiece    = 1 << 20
	retryPause  = time.Second
)

// intake is the memory for the beginnings of frames.
type intake struct {
	pieces *Share
	line   line
	// A frame of ordinary size with a place in credit is taken at its word. Together
	// those have a quarter of the Frames share at most.
	ordinary int
	credit   chan struct{}
	// overdraft lets one larger frame gather its evidence although pieces is full.
	overdraft chan struct{}
	stalled   atomic.Int32
}

func newIntake(pieces, frames int64) *intake {
	ordinary := max(1, min(maxOrdinary, frames/4))
	return &intake{
		pieces: &Share{size: pieces}, ordinary: int(ordinary),
		credit: make(chan struct{}, max(1, frames/4/ordinary)), overdraft: make(chan struct{}, 1),
	}
}

// An Arrival keeps a frame from taking memory by merely claiming a length. Its reader
// reads the pieces that Next allows, and only then waits for the whole frame's lease.
//
// Nobody depends on the pieces' share: a frame that waits for it also waits for a place in
// credit or overdraft, whose holders wait only for Frames and for their clients.
type Arrival struct {
	*intake
	size, read int
	leases     []Lease
	place      chan struct{}
	ticket     *ticket // from its first piece on
}

// Arrive begins a frame of that size.
func (b Budget) Arrive(size int) Arrival { return Arrival{intake: b.intake, size: size} }

// Next returns the size of the next piece, or zero if no more are needed. The caller
// has buffered that many bytes beyond its pieces.
func (a *Arrival) Next(ctx context.Context, buffered int) (int, error) {
	missing, wanted := a.size/evidence-a.read, a.overdraft
	if missing <= buffered {
		a.leaveLine()
		return 0, nil
	}
	if a.size <= a.ordinary {
		wanted = a.credit
		select {
		case wanted <- struct{}{}:
			a.place = wanted
			a.leaveLine()
			return 0, nil
		default:
		}
	}
	piece := min(max(a.read, minPiece), maxPiece, missing)
	if a.ticket == nil {
		a.ticket = a.line.newTicket()
	}
	if a.line.empty() {
		if l, ok := a.pieces.TryTake(piece); ok {
			return a.add(l, piece), nil
		}
	}
	for began, counted := time.Now(), false; ; {
		var l Lease
		pause, ok := retryPause, false
		if a.line.stand(a.ticket) {
			l, ok = a.pieces.TryTake(piece)
			pause = turnPause
		}
		if !ok && a.place != nil {
			l, ok = a.pieces.Charge(piece), true
		}
		if ok {
			a.line.linger(a.ticket)
			return a.add(l, piece), nil
		}
		if !counted && time.Since(began) >= retryPause {
			counted = true
			a.stalled.Add(1)
			defer a.stalled.Add(-1)
		}
		select {
		case wanted <- struct{}{}:
			if a.place = wanted; wanted == a.credit {
				a.leaveLine()
				return 0, nil
			}
		case <-a.ticket.first:
		case <-time.After(pause):
		case <-ctx.Done():
			return 0, ctx.Err()
		}
	}
}

func (a *Arrival) add(l Lease, piece int) int {
	a.leases, a.read = append(a.leases, l), a.read+piece
	return piece
}

func (a *Arrival) leaveLine() {
	if a.ticket != nil {
		a.line.leave(a.ticket)
	}
}

// DropPieces gives their memory back, once they are in the whole frame's buffer.
func (a *Arrival) DropPieces() {
	for i := range a.leases {
		a.leases[i].Release()
	}
	a.leases = nil
}

// End is called when the frame has come, or never will.
func (a *Arrival) End() {
	a.leaveLine()
	if a.DropPieces(); a.place != nil {
		<-a.place
		a.place = nil
	}
}
