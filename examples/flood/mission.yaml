# Three satellites look for flooded farmland. docs/mission.md describes every field.
#
# The profiles are assumed: they are round figures for a 7 W board with a GPU, not measurements.
# `orbitd profile` measures yours.
name: flood

frame:
  deadline: 5s      # a frame comes this often, and each function has this long for it
  grid: [8, 8]      # columns and rows of tiles
  tile_size: 256    # pixels a side

constellation:
  revisit: 10s      # from one satellite passing over a place to the next
  satellites:       # leader first; neighbours share a link
    - {name: sat-1, device: jetson}
    - {name: sat-2, device: jetson}
    - {name: sat-3, device: jetson}
  link_rate: 50kbps # each way; a plan may use 80% of it
  gateways: [sat-3] # where results wait for the ground

devices:
  # What functions may use. The margins leave some CPU and GPU time for everything else.
  jetson: {cores: 4, memory: 6GiB, power: 7W, cpu_margin: 0.9, gpu_margin: 0.95}

functions:
  cloud:            # passes the pixels that are clear
    image: orbitd/cloud
    profiles:
      jetson:
        cpu:
          memory: 1GiB
          curve:    # speed is tiles a second, and is linear between the points
            - {cores: 0.5, speed: 0.6, power: 0.7W}
            - {cores: 2, speed: 2.0, power: 1.6W}
        gpu: {speed: 16, cores: 1, memory: 2GiB, power: 4.5W, min_slice: 250ms}
  landuse:          # passes those that are farmland
    image: orbitd/landuse
    profiles:
      jetson:
        cpu:
          memory: 1GiB
          curve:
            - {cores: 0.5, speed: 0.5, power: 0.7W}
            - {cores: 2, speed: 1.8, power: 1.6W}
        gpu: {speed: 15, cores: 1, memory: 2GiB, power: 4.5W, min_slice: 250ms}
  water:            # reports the farmland that is under water
    image: orbitd/water
    result_bytes: 120
    result_cell: 4
    profiles:
      jetson:
        cpu:
          memory: 1GiB
          curve:
            - {cores: 0.5, speed: 0.4, power: 0.7W}
            - {cores: 2, speed: 1.4, power: 1.6W}
        gpu: {speed: 12, cores: 1, memory: 2GiB, power: 4.5W, min_slice: 250ms}
  crop:             # reports the farmland on which a crop is growing
    image: orbitd/crop
    result_bytes: 120
    result_cell: 4
    profiles:
      jetson:
        cpu:
          memory: 1GiB
          curve:
            - {cores: 0.5, speed: 0.25, power: 0.7W}
            - {cores: 2, speed: 0.9, power: 1.6W}
        gpu: {speed: 9, cores: 1, memory: 2GiB, power: 4.5W, min_slice: 250ms}

# ratio is the share of tiles passed on, and bytes the size of one encoded mask.
# mask_cell: 4 sends masks in cells of 4 x 4 pixels, which are several times smaller.
edges:
  - {from: cloud, to: landuse, ratio: 0.7, bytes: 150, mask_cell: 4}
  - {from: landuse, to: water, ratio: 0.5, bytes: 150, mask_cell: 4}
  - {from: landuse, to: crop, ratio: 0.5, bytes: 150, mask_cell: 4}
