// Package compat holds viewlog against software that was written elsewhere:
// Apache Kafka itself, its clients and tools, and other clients' test suites.
//
// The tests are behind the build tag "compat", since they need Java, Maven and
// more. Run them with e2e/compat.sh. Each top-level test is one row of its table.
package compat
