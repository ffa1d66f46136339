// Package chaos runs clients against real broker processes through seeded faults, and checks
// the history of what they saw. It holds only tests, for Linux; docs/chaos.md describes them.
package chaos
