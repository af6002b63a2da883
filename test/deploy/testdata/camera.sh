#!/bin/sh
# Puts a frame in the spool every two seconds, on the plan's slots, for an hour at most.
set -eu
cd /var/spool/orbitd
for _ in $(seq 1800); do
	slot=$(($(date +%s) / 2 * 2 + 2))
	cp /test/scene.png "$(date -u -d @$slot +%Y%m%dT%H%M%SZ).png"
	while [ "$(date +%s)" -lt $slot ]; do sleep 0.5; done
done
