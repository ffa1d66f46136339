package main

import "testing"

func TestGarbageIsBoundedOnlyInALargeHeap(t *testing.T) {
	for live, want := range map[uint64]int{0: 100, 100 << 20: 100, 256 << 20: 50, 512 << 20: 25, 8 << 30: 25} {
		if got := garbagePercent(live); got != want {
			t.Errorf("a heap of %d bytes may grow by %d%%, want %d%%", live, got, want)
		}
	}
}
