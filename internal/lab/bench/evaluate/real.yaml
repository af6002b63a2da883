# Three small satellites that fit on a two-core machine, with room for their daemons. `orbitd profile` adds the rest.
name: scaled-down
frame: {deadline: 2s, grid: [10, 10], tile_size: 256}
constellation:
  revisit: 2s
  satellites:
    - {name: sat-1, device: share}
    - {name: sat-2, device: share}
    - {name: sat-3, device: share}
devices:
  share: {cores: 0.3, memory: 2GiB, power: 7W, cpu_margin: 1}
functions:
  cloud: {image: orbitd/cloud}
  landuse: {image: orbitd/landuse}
  water: {image: orbitd/water}
  crop: {image: orbitd/crop}
edges:
  - {from: cloud, to: landuse}
  - {from: landuse, to: water}
  - {from: landuse, to: crop}
