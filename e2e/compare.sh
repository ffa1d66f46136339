#!/usr/bin/env bash
# Measures viewlog beside Apache Kafka. It needs Linux and Go, and for Kafka's side Java 17 and Maven. See --help.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
go build -C "$root" -o .bench/bin/ ./cmd/broker ./e2e/compare
exec "$root/.bench/bin/compare" --dir "$root/.bench" --broker "$root/.bench/bin/broker" "$@"
