#!/usr/bin/env bash
# Holds viewlog against Apache Kafka, its clients and its tools, and prints a table. See --help.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
cd "$root/e2e/compat"

items() { sed -n 's/^func Test\([A-Za-z0-9]*\)(t \*testing\.T).*/\1/p' ./*_test.go | tr '[:upper:]' '[:lower:]' | sort; }

usage() {
	cat <<END
Usage: e2e/compat.sh [--quick] [NAME...] [-- FLAG...]

Runs the named items, or all. --quick makes each small, and without names runs only the quick ones.
Each FLAG goes to go test, as -v does. What an item needs is installed into .compat.
It needs Linux, Go, Java 17 or later, Maven and Python 3.

Names: $(items | xargs)
END
}

quick=false names=()
while (($#)); do
	arg=$1
	shift
	case $arg in
	--quick) quick=true ;;
	-h | --help) usage && exit ;;
	--) break ;;
	*)
		if ! grep -qixF -- "$arg" <<<"$(items)"; then
			printf 'compat.sh: %q is neither a name nor a flag\n\n%s\n' "$arg" "$(usage)" >&2
			exit 2
		fi
		names+=("$arg")
		;;
	esac
done

flags=("-quick=$quick")
if ((${#names[@]})); then
	flags+=(-run "(?i)^Test($(IFS='|' && echo "${names[*]}"))\$")
else
	flags+=("-only-quick-items=$quick")
fi
exec go test -tags compat -timeout 4h "${flags[@]}" "$@"
