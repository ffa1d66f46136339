// Package pipelines tests exactly-once applications, built on franz-go, while their
// workers and the brokers are killed.
//
// A seed picks the faults, and a failing test prints it. It does not fix the order in
// which goroutines run, so a replay may need -count:
//
//	go test ./e2e/pipelines -seed 7 -count 20
package pipelines
