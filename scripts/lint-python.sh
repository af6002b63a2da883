#!/usr/bin/env bash
# Lints all Python, and type-checks all but the tests. It uses the system's interpreter, which is
# the one that has Debian's NumPy.
set -euo pipefail
cd "$(dirname "$0")/.."

git ls-files -z '*.py' | xargs -0 /usr/bin/python3 -m flake8
cd sdk/python
/usr/bin/python3 -m mypy orbitd ../../examples/mixed/outlines.py
