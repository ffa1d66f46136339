// Package ports finds loopback ports that stay a test's own while its server is down.
package ports

import "testing"

// Reserve returns a free HOST:PORT, and keeps it until the test ends.
func Reserve(t testing.TB) string {
	t.Helper()
	addr, release, err := Hold()
	if err != nil {
		t.Fatalf("no free port: %v", err)
	}
	t.Cleanup(release)
	return addr
}
