#!/bin/sh
# Run inside the service's sandbox: what the daemon needs in rare moments must work there, and
# what it never needs must not.
set -eux
refused() { if "$@"; then exit 1; fi; }

pid=$(docker inspect --format '{{.State.Pid}}' "$(docker ps --quiet)")
kill -0 "$pid"
/test/freezer.sh 1
/test/freezer.sh 0

# adjtimex with no mode set only reads. The kernel refuses a lease on another user's file to
# anybody without CAP_LEASE, which is how the spool asks whether the camera has finished.
perl -e 'my $timex = "\0" x 256; syscall(`uname -m` =~ /x86/ ? 159 : 171, $timex) >= 0 or die "adjtimex: $!"'
perl -e 'open my $f, "<", "/test/scene.png" or die; fcntl($f, 1024, 0) or die "lease: $!"'

refused touch /etc/orbitd/stray.pub
refused touch /usr/bin/orbitd
refused touch /var/lib/stray
refused unshare --mount true
