# One satellite on your own machine. docs/operating.md walks through it.
constellation: single
satellite: sat-1
key: sat-1.key
trust: [ground.pub]
state_dir: state
frames: {replay: frames}
runtime: process  # no Docker, so no quotas
bench: {accept_unpinned: true, emulate_hardware: true}
