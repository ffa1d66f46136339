package kafkaapi

import (
	"context"
	"testing"
	"testing/synctest"
)

// claimLater starts a take, and returns a function that reports whether it has
// been granted and a pointer to its lease.
func claimLater(ctx context.Context, s *share, bytes int) (granted func() bool, l *lease) {
	l = new(lease)
	done := make(chan struct{})
	go func() {
		var err error
		if *l, err = s.take(ctx, bytes); err == nil {
			close(done)
		}
	}()
	synctest.Wait()
	return func() bool { synctest.Wait(); return isOver(done) }, l
}

func TestSmallClaimsOvertakeButCannotStarveALargeOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &share{size: 800}
		first, _ := s.tryTake(500)
		largeGranted, large := claimLater(t.Context(), s, 1<<30)
		smallGranted, small := claimLater(t.Context(), s, 100)
		lateGranted, late := claimLater(t.Context(), s, 1)
		if largeGranted() || !smallGranted() || lateGranted() {
			t.Fatal("only an eighth may overtake")
		}
		first.release()
		if !largeGranted() || lateGranted() {
			t.Fatal("the large claim must fit beside the one that overtook it")
		}
		large.release()
		if !lateGranted() {
			t.Fatal("the last claim still waits")
		}
		small.release()
		late.release()
		late.release()
		if s.used != 0 || s.overtaken != 0 {
			t.Errorf("%d used and %d overtaken with nothing held", s.used, s.overtaken)
		}
	})
}

func TestACancelledClaimMakesWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &share{size: 800}
		s.charge(400)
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

func TestBufferClassesFitAndWasteLittle(t *testing.T) {
	sizes := map[int]int{}
	for n := 1 << minBufferBits; n <= 1<<maxBufferBits; n += 1 + n/50 {
		class, size := bufferClass(n)
		if again, _ := bufferClass(size); size < n || size > n+n/4 || again != class || class >= len(bufferPools) {
			t.Fatalf("%d bytes get class %d of %d bytes", n, class, size)
		}
		if other, ok := sizes[class]; ok && other != size {
			t.Fatalf("class %d has sizes %d and %d", class, other, size)
		}
		sizes[class] = size
	}
}
