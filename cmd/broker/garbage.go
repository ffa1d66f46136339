package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// garbageBytes is the most garbage that a heap of up to four times that may gather.
const garbageBytes = 128 << 20

// boundGarbage keeps a heap that requests have filled from doubling before it is collected.
// A fixed limit on memory would instead have a broker with many partitions collect without end.
func boundGarbage() {
	if os.Getenv("GOGC") == "" {
		afterCollection(struct{}{})
	}
}

func afterCollection(struct{}) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(garbagePercent(live[0].Value.Uint64()))
	runtime.AddCleanup(new(*byte), afterCollection, struct{}{})
}

func garbagePercent(liveBytes uint64) int {
	return int(min(max(100*garbageBytes/max(liveBytes, 1), 25), 100))
}
