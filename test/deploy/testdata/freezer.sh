#!/bin/sh
# Freezes (1) or thaws (0) the only container behind the engine's back, as the daemon does.
# With no argument, prints which it is.
set -eu
pid=$(docker inspect --format '{{.State.Pid}}' "$(docker ps --quiet)")
if group=$(grep :freezer: "/proc/$pid/cgroup"); then
	file=/sys/fs/cgroup/freezer${group##*:}/freezer.state on=FROZEN off=THAWED
else
	file=/sys/fs/cgroup$(cut -d: -f3 "/proc/$pid/cgroup")/cgroup.freeze on=1 off=0
fi
case ${1-} in
1) echo $on >"$file" ;;
0) echo $off >"$file" ;;
*) if [ "$(cat "$file")" = $off ]; then echo 0; else echo 1; fi ;;
esac
