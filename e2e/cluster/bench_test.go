package cluster_test

import (
	"slices"
	"testing"

	"github.com/viewlog/viewlog/e2e/cluster"
)

// scope ends a cluster before its test ends.
type scope struct {
	testing.TB
	cleanups []func()
}

func (s *scope) Cleanup(fn func()) { s.cleanups = append(s.cleanups, fn) }

func (s *scope) end() {
	for _, fn := range slices.Backward(s.cleanups) {
		fn()
	}
}

// BenchmarkStart times three brokers on loopback and real files, from nothing until all are ready.
func BenchmarkStart(b *testing.B) {
	for b.Loop() {
		s := &scope{TB: b}
		cluster.Start(s, cluster.Options{Brokers: 3})
		b.StopTimer()
		s.end()
		b.StartTimer()
	}
}
