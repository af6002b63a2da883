name: flood
frame: {deadline: 2s, grid: [2, 1], tile_size: 128, max_wait: 5min}
constellation:
  revisit: 2s
  link_rate: 50kbps
  satellites:
    - {name: sat-1, device: board}
devices:
  board: {cores: 1, memory: 1GiB, power: 7W, cpu_margin: 1}
functions:
  cloud:
    image: orbitd/cloud
    profiles:
      board:
        cpu:
          memory: 256MiB
          curve:
            - {cores: 0.5, speed: 10, power: 1W}
            - {cores: 1, speed: 20, power: 2W}
