#!/bin/sh
# The first process of the container that stands in for a board.
set -eu

# The container has a cgroup namespace of its own, so this opens only its own subtree.
for mount in $(findmnt --list --noheadings --types cgroup,cgroup2 --output TARGET); do
	mount -o remount,bind,rw "$mount"
done
mount --make-rshared /
exec /sbin/init
