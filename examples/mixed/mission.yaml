# A Go function feeds a Python one. There are no profiles: `orbitd profile` measures them.
name: mixed
frame:
  deadline: 2s
  grid: [3, 3]
  tile_size: 640
constellation:
  revisit: 1s
  satellites:
  - {name: sat-1, device: board}
  - {name: sat-2, device: board}
devices:
  # Small enough that both satellites and their daemons fit on one two-core machine.
  board: {cores: 0.5, memory: 1GiB, power: 7W, cpu_margin: 1}
functions:
  cloud:
    image: orbitd/cloud
  outlines:
    image: orbitd/outlines
    result_cell: 8
edges:
- {from: cloud, to: outlines, mask_cell: 4}
