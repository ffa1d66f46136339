#!/usr/bin/env bash
# Tests the console in a headless Chromium, which must be on PATH. Arguments go to go test.
set -euo pipefail
cd "$(dirname "$0")/.."
exec go test -tags browser -count 1 ./e2e/browser "$@"
