# scripts/dist.sh runs nfpm on this, in a folder where it has laid out root/ and the scripts.
name: orbitd
arch: ${ARCH}
version: ${VERSION}
version_schema: none
section: science
priority: optional
maintainer: The orbitd authors
description: |-
  in-orbit analytics for a line of Earth-observation satellites
  Plans a workflow of image analysis across satellites, and runs each one's share
  in containers under CPU quotas and GPU time slices.
depends: [init-system-helpers]
# Not a dependency or a recommendation: apt must never swap out the engine that a JetPack came with.
suggests: [docker.io | docker-ce, prometheus]
umask: 0o022
contents:
  - {src: root/, dst: /, type: tree}
scripts:
  postinstall: postinst
  preremove: prerm
  postremove: postrm
deb:
  # dpkg reads zstd only from Debian 12 on.
  compression: gzip
