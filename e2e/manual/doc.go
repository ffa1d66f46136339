// Package manual tests the links in the README and docs/.
package manual
