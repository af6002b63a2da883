#!/usr/bin/env bash
# Runs every fuzz target in turn, each for $FUZZTIME.
set -euo pipefail
cd "$(dirname "$0")/.."

git grep --only-matching '^func Fuzz[A-Za-z0-9]*' -- '*_test.go' | while IFS=: read -r file target; do
  go test -run '^$' -fuzz "^${target#func }\$" -fuzztime "${FUZZTIME:-30s}" "./$(dirname "$file")"
done
