#!/usr/bin/env bash
# Checks that what users install works outside the checkout. See --help.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)

usage() {
	cat <<END
Usage: e2e/release.sh [--quick]

Runs a cluster of three from a release archive, and from 'go install' in a clone of the last commit.
Without --quick it builds all four archives, builds this platform's again in the clone and compares the
two, and also installs by module path. It needs Go, git and curl.
END
}

quick=false
case $* in
'') ;;
--quick) quick=true ;;
-h | --help) usage && exit ;;
*) usage >&2 && exit 2 ;;
esac

work=$(mktemp -d) broker=
clean_up() {
	[[ -z $broker ]] || { kill "$broker" && wait "$broker"; } || true
	chmod -R u+w "$work" && rm -rf "$work"
}
trap clean_up EXIT
unset "${!VIEWLOG_@}"

fail() {
	echo "release.sh: $*" >&2
	[[ ! -f $work/run/log ]] || tail -n 20 "$work/run/log" >&2
	exit 1
}

expect() { # WHAT GOT WANT
	[[ $2 == *"$3"* ]] || fail "$1: got '${2:0:500}', want '$3'"
}

main_job() { # BIN VERSION
	echo "== [${SECONDS}s] $1"
	rm -rf "$work/run" && mkdir "$work/run" && cd "$work/run"
	expect "broker's version" "$("$1/broker" --version)" "$2, go"
	expect "logctl's version" "$("$1/logctl" --version)" "$2, go"

	local line kafka http
	mkfifo addresses
	"$1/broker" --dev 3 --listen 127.0.0.1:0 --http-listen 127.0.0.1:0 >addresses 2>log &
	broker=$!
	read -r -t 60 line <addresses || fail "the cluster did not start"
	[[ $line =~ \"bootstrap\":\"([^\"]+)\".*\"http\":\"([^\"]+)\" ]] || fail "no addresses in $line"
	kafka=${BASH_REMATCH[1]} http=http://${BASH_REMATCH[2]}
	local logctl=("$1/logctl" -b "$kafka") curl=(curl --silent --show-error --fail --max-time 60 --noproxy '*')

	"${logctl[@]}" topic create orders -r 3
	printf 'coffee\ntea\n' | "${logctl[@]}" produce orders
	expect "HTTP produce" "$("${curl[@]}" "$http/topics/orders" -d juice)" '"offset":2'
	expect "the records" "$("${logctl[@]}" consume orders -o :end -f '%o=%v;')" '0=coffee;1=tea;2=juice;'
	expect "the console" "$("${curl[@]}" "$http/")" '<title>viewlog'
	expect "the health" "$("${logctl[@]}" cluster health --exit-when-healthy --max-wait 1m)" 'Healthy  yes'
	kill "$broker"
	wait "$broker" || fail "the cluster exited with $?"
	broker=
}

cd "$root"
commit=$(git rev-parse HEAD) here=$(go env GOHOSTOS)/$(go env GOHOSTARCH)
version="commit ${commit:0:12}" changes=$(git status --porcelain --untracked-files=normal)

if $quick; then
	go run ./internal/release -out "$work/dist" -platforms "$here"
else
	go run ./internal/release -out "$work/dist"
fi
cd "$work/dist"
if type -P sha256sum >/dev/null; then sha256sum -c SHA256SUMS; else shasum -a 256 -c SHA256SUMS; fi
archive=$(echo ./*-"${here/\//-}".tar.gz)
tar -xzf "$archive" -C "$work"
unpacked=$work/$(basename "$archive" .tar.gz)
[[ -s $unpacked/README.md && -s $unpacked/docs/operations.md ]] || fail "the archive lacks the manual"
main_job "$unpacked" "$version${changes:+ (modified)}"

# A branch of its own makes the commit reachable, also when the checkout is on none.
git init --quiet --bare --initial-branch main "$work/origin.git"
git -C "$work/origin.git" fetch --quiet --update-shallow "file://$root" HEAD:main
git clone --quiet "file://$work/origin.git" "$work/clone"
cd "$work/clone"
export GOFLAGS=-buildvcs=auto # Go's default, which a machine's settings may have turned off
if $quick; then
	# These settings reuse what the archive's build has compiled.
	CGO_ENABLED=0 GOBIN=$work/from-clone go install -trimpath ./cmd/...
else
	GOBIN=$work/from-clone go install ./cmd/...
fi
main_job "$work/from-clone" "$version"

if ! $quick; then
	cd "$work/clone"
	[[ -z $changes ]] || fail "the checkout has changes, so its archive cannot be compared with the clone's"
	go run ./internal/release -platforms "$here"
	cmp "dist/$archive" "$work/dist/$archive" || fail "two builds of one commit differ"

	# A module cache of its own keeps the unpublished module out of the user's, which supplies the dependencies, already verified.
	go mod download
	module=$(go list -m) downloads=file://$(go env GOMODCACHE)/cache/download
	git config --file "$work/gitconfig" "url.file://$work/origin.git.insteadOf" "https://$module"
	cd "$work"
	GIT_CONFIG_GLOBAL=$work/gitconfig GIT_ALLOW_PROTOCOL=file GOPRIVATE=$module GOPROXY=$downloads GOSUMDB=off GOMODCACHE=$work/modules \
		CGO_ENABLED=0 GOBIN=$work/from-module go install -trimpath "$module/cmd/...@$commit"
	main_job "$work/from-module" "$version"
fi
echo "== [${SECONDS}s] passed"
