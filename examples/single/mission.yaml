# The smallest mission that does something: one satellite finds water wherever there is no cloud.
# The profiles are made up. `orbitd profile` measures yours.
name: single
frame: {deadline: 2s, grid: [4, 4], tile_size: 128}
constellation:
  revisit: 10s
  satellites: [{name: sat-1, device: laptop}]
devices:
  laptop: {cores: 2, memory: 1GiB, power: 10W, cpu_margin: 0.9}
functions:
  cloud:
    image: orbitd/cloud
    profiles: &light
      laptop:
        cpu:
          memory: 128MiB
          curve: [{cores: 0.25, speed: 10, power: 1W}, {cores: 1, speed: 40, power: 3W}]
  water:
    image: orbitd/water
    profiles: *light
edges:
  - {from: cloud, to: water, ratio: 0.8, bytes: 200}
