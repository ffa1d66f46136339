// Package cluster starts a viewlog cluster inside a Go test.
//
// The brokers are the real ones, with their data in a temporary directory. [Start]
// returns once they are ready, and the test's cleanup stops them.
//
//	func TestOrdersSurviveACrash(t *testing.T) {
//		c := cluster.Start(t, cluster.Options{Brokers: 3})
//		c.CreateTopic("orders", 1, 3)
//		// Produce with any Kafka client, given c.Addrs().
//		c.Crash(c.Leader("orders", 0))
//		// Consume, and find every record that was acknowledged.
//	}
//
// The package's example, in example_test.go, tests an exactly-once pipeline in full.
//
// # Faults
//
//	a broker dies, or shuts down     Crash, Stop; then Restart
//	its disk is replaced             Wipe
//	its disk is small or fails       Options.Disk
//	brokers cannot talk              Cut, Isolate; then Heal
//	clients cannot reach a broker    CutClients; then Heal
//	a client dies or freezes         NewHost, and Kill or Pause on that
//
// [Cluster.Leader], [Cluster.GroupCoordinator] and [Cluster.TransactionCoordinator] say
// which broker to aim at. They wait for a confirmed answer, so a test need not sleep.
//
// # Time
//
// The brokers listen on loopback, or with [Options.InMemory] on a network that works
// inside a testing/synctest bubble, where timeouts take no real time. Clients then
// connect through [Cluster.Dial].
//
// # Goroutines
//
// Methods end the test with t.Fatal when they fail, so they belong on the test's
// goroutine. Addr, Addrs, Dial, the link cuts and a [Host] may be used from any.
package cluster
