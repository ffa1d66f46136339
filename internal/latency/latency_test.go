package latency

import (
	"testing"
	"time"
)

func TestBoundsAreInclusiveAndTheLastBucketTakesTheRest(t *testing.T) {
	var plain Histogram
	var concurrent Concurrent
	for _, d := range []time.Duration{-time.Second, time.Millisecond, time.Millisecond + 1, time.Hour} {
		plain.Observe(d)
		concurrent.Observe(d)
	}
	want := Histogram{Buckets: [len(Bounds) + 1]uint64{0: 1, 3: 1, 4: 1, len(Bounds): 1}, Micros: 3_600_002_000}
	if plain != want || concurrent.Load() != want || plain.Count() != 4 {
		t.Errorf("got %v and %v, want %v", plain, concurrent.Load(), want)
	}
}
