#!/usr/bin/env bash
# Runs, as arm64 code, the tests of all that satellites and the ground must agree on bit for bit:
# masks, plans, tags, link messages and resampled tiles. Arguments go to `go test`.
set -euo pipefail
cd "$(dirname "$0")/.."

packages=(./pkg/mask ./pkg/planio ./pkg/tiles ./internal/flight/wire ./internal/flight/register)
export CGO_ENABLED=0 GOOS=linux GOARCH=arm64

emulator=
if [[ $(go env GOHOSTARCH) != arm64 ]]; then
	emulator=$(command -v qemu-aarch64 || command -v qemu-aarch64-static) || {
		echo "test-arm64: needs qemu-aarch64, from Debian's qemu-user" >&2
		exit 1
	}
fi

go test -vet=off -exec "$emulator" "$@" "${packages[@]}"

# Of sensing, only the tests that need no other program. Under emulation the benchmark's time means
# nothing: it shows that the kernels run at a real tile's size.
go test -vet=off -exec "$emulator" -run 'Golden|Bilinear|BitForBit|HoweverItIsAskedFor' \
	-bench '^BenchmarkKernel$' -benchtime 1x "$@" ./pkg/sensing

# `go test` passes a package that has no tests.
untested=$(go list -f '{{if not (or .TestGoFiles .XTestGoFiles)}}{{.ImportPath}}{{end}}' "${packages[@]}")
if [[ -n $untested ]]; then
	echo "test-arm64: no tests in ${untested//$'\n'/, }" >&2
	exit 1
fi
