// Package e2e tests viewlog as a whole, through the clients that its users have.
//
// The kafka_, logctl_ and storage_ tests use the in-process brokers of package cluster.
// The process_ tests and the benchmarks build the binaries, run them on
// loopback and send them signals; -short leaves those tests out.
//
// The benchmarks assert correctness only, and are meant for a quiet machine:
//
//	go test ./e2e -run '^$' -bench . -benchtime 1x -timeout 30m
//
// The flags -bench.lines, -bench.trials, -bench.load, -bench.partitions,
// -bench.idle, -bench.stored, -bench.updates, -bench.producers, -bench.latency
// and -bench.snapshot change their sizes.
package e2e
