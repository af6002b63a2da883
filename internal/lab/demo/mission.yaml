# The demo's mission. Its boards and profiles are invented: no board can hold the whole workflow,
# so masks must cross the links, and the two small models share a GPU.
name: flood-demo
frame:
  deadline: 2s
  grid: [8, 5]
  tile_size: 128
  expiry: 5min
  max_wait: 5min # a slow machine takes longer, and sheds nothing
constellation:
  revisit: 2s
  link_rate: 50kbps
  satellites:
    - {name: sat-1, device: scout}
    - {name: sat-2, device: board}
    - {name: sat-3, device: board}
devices:
  scout: {cores: 2, memory: 2GiB, power: 7W, cpu_margin: 1, gpu_margin: 0.95}
  board: {cores: 2, memory: 3GiB, power: 7W, cpu_margin: 1, gpu_margin: 0.95}
functions:
  cloud:
    image: orbitd/cloud
    profiles:
      scout:
        gpu: {speed: 40, cores: 1, memory: 2GiB, power: 4W, min_slice: 250ms}
  landuse:
    image: orbitd/landuse
    profiles:
      board:
        gpu: {speed: 36, cores: 1, memory: 2GiB, power: 4W, min_slice: 250ms}
  water:
    image: orbitd/water
    profiles:
      board:
        gpu: {speed: 40, cores: 1, memory: 1536MiB, power: 4W, min_slice: 250ms}
        cpu:
          memory: 1GiB
          curve:
            - {cores: 0.5, speed: 2.5, power: 0.7W}
            - {cores: 1, speed: 5, power: 1.2W}
  crop:
    image: orbitd/crop
    profiles:
      board:
        gpu: {speed: 36, cores: 1, memory: 1536MiB, power: 4W, min_slice: 250ms}
edges:
  - {from: cloud, to: landuse, ratio: 0.9, bytes: 30}
  - {from: landuse, to: water, ratio: 0.9, bytes: 20}
  - {from: landuse, to: crop, ratio: 0.9, bytes: 20}
