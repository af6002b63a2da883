#!/bin/bash
# Makes a base image for Python functions from Debian's packages, with no registry.
# Usage: debian-image.sh [TAG [PACKAGE,... [RELEASE]]]
# The mirror, and by default the release, are those of this machine's apt sources.
set -euo pipefail
tag=${1:-orbitd/debian-opencv}
packages=${2:-python3-opencv}

# shellcheck disable=SC2016 # apt expands these itself
source=$(apt-get indextargets --format '$(CODENAME) $(REPO_URI)' 'Label: Debian' 'Identifier: Packages' | sort | sed -n 1p)
if [ -z "$source" ]; then
	echo "$0: apt knows no Debian mirror: run apt-get update on a Debian machine" >&2
	exit 1
fi
read -r release mirror <<<"$source"
release=${3:-$release}

archive=$(mktemp --suffix=.tar)
trap 'rm -f "$archive"' EXIT
mmdebstrap --variant=essential --include="python3-numpy,python3-threadpoolctl,$packages" \
	--dpkgopt='path-exclude=/usr/share/doc/*' --dpkgopt='path-exclude=/usr/share/man/*' \
	--dpkgopt='path-exclude=/usr/share/locale/*' --dpkgopt=force-unsafe-io \
	"$release" "$archive" "deb $mirror $release main"
docker import --change 'ENV PATH=/usr/local/bin:/usr/bin:/bin:/usr/sbin:/sbin' "$archive" "$tag"
