# Two satellites that must use their link, a GPU and a CPU, so that every metric has a value.
name: flood
frame: {deadline: 1s, grid: [2, 1], tile_size: 128, max_wait: 5min}
constellation:
  revisit: 1s
  satellites:
    - {name: sat-1, device: leader}
    - {name: sat-2, device: follower}
devices:
  leader: {cores: 1, memory: 1GiB, power: 7W, cpu_margin: 1}
  follower: {cores: 1, memory: 1GiB, power: 7W, cpu_margin: 1, gpu_margin: 0.9}
functions:
  cloud:
    image: orbitd/cloud
    profiles:
      leader:
        cpu:
          memory: 256MiB
          curve:
            - {cores: 0.5, speed: 10, power: 1W}
            - {cores: 1, speed: 20, power: 2W}
  water:
    image: orbitd/water
    command: [orbitd, function]
    profiles:
      follower:
        gpu: {speed: 20, cores: 1, memory: 256MiB, power: 4W, min_slice: 250ms}
edges:
  - {from: cloud, to: water, ratio: 1, bytes: 50}
