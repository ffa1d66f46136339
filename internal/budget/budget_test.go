package budget

import (
	"context"
	"sync/atomic"
	"testing"
	"testing/synctest"
)

// claimLater starts a take, and returns a function that reports whether it has
// been granted and a pointer to its lease.
func claimLater(ctx context.Context, s *Share, bytes int) (granted func() bool, l *Lease) {
	l = new(Lease)
	var done atomic.Bool
	go func() {
		var err error
		if *l, err = s.Take(ctx, bytes); err == nil {
			done.Store(true)
		}
	}()
	synctest.Wait()
	return func() bool { synctest.Wait(); return done.Load() }, l
}

func TestSmallClaimsOvertakeButCannotStarveALargeOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &Share{size: 800}
		first, _ := s.TryTake(500)
		largeGranted, large := claimLater(t.Context(), s, 1<<30)
		smallGranted, small := claimLater(t.Context(), s, 100)
		lateGranted, late := claimLater(t.Context(), s, 1)
		if largeGranted() || !smallGranted() || lateGranted() {
			t.Fatal("only an eighth may overtake")
		}
		first.Release()
		if !largeGranted() || lateGranted() {
			t.Fatal("the large claim must fit beside the one that overtook it")
		}
		large.Release()
		if !lateGranted() {
			t.Fatal("the last claim still waits")
		}
		small.Release()
		late.Release()
		late.Release()
		if s.used != 0 || s.overtaken != 0 {
			t.Errorf("%d used and %d overtaken with nothing held", s.used, s.overtaken)
		}
	})
}

func TestACancelledClaimMakesWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &Share{size: 800}
		s.Charge(400)
		ctx, cancel := context.WithCancel(t.Context())
		claimLater(ctx, s, 700)
		granted, _ := claimLater(t.Context(), s, 300)
		if granted() {
			t.Fatal("granted out of turn")
		}
		cancel()
		if !granted() {
			t.Fatal("still waiting behind a cancelled claim")
		}
	})
}

func TestAHoldIsRefusedOnlyForOthersSake(t *testing.T) {
	b := Budget{Frames: NewShare(800), Decoded: NewShare(0), Replies: NewShare(0), intake: newIntake(0, 0)}
	huge, other := b.Frames.Hold(), b.Frames.Hold()
	if !huge.Grow(500) || !huge.Grow(1<<30) || !huge.Grow(1<<30) {
		t.Fatal("a hold was refused on an idle share")
	}
	if !other.Grow(100) || other.Grow(1) {
		t.Fatalf("a second hold must get just the last eighth, and %d bytes are used", b.Used())
	}
	huge.Release()
	if !other.Grow(1) || b.Used() != 101 {
		t.Fatalf("%d bytes are used, want 101", b.Used())
	}
}
