# Tip and cue: two satellites search every clear tile for water, and where they find some, the
# third takes a closer look at the crops there when it passes over.
#
# It runs with the built-in example functions. The profiles are assumed, not measured.
name: cue

frame:
  deadline: 5s
  grid: [4, 4]
  tile_size: 256

constellation:
  revisit: 5s
  satellites:
    - {name: sat-1, device: board}
    - {name: sat-2, device: board}
    - {name: sat-3, device: board}
  link_rate: 5kbps
  gateways: [sat-3]

devices:
  board: {cores: 2, memory: 1GiB, power: 5W, cpu_margin: 0.9}

functions:
  cloud:
    image: orbitd/cloud
    profiles: &profiles
      board:
        cpu:
          memory: 256MiB
          curve:
            - {cores: 0.25, speed: 1, power: 0.5W}
            - {cores: 1, speed: 4, power: 1.5W}
  water:
    image: orbitd/water
    result_bytes: 40
    result_cell: 8
    profiles: *profiles
  # A cue names this function and no edge does, so it runs only when cued.
  damage:
    image: orbitd/crop
    command: [/orbitd, function, crop]
    result_bytes: 100
    result_cell: 4
    profiles: *profiles

edges:
  - {from: cloud, to: water, ratio: 0.7, bytes: 50, mask_cell: 8}

cues:
  - from: water       # each tile in which this function finds something...
    function: damage  # ...is given to this one...
    satellite: sat-3  # ...in this satellite's own picture of the same ground
    tiles: 6          # cues a frame for which capacity is kept
    within: 5s        # after sat-3's capture; a cue that comes later is reported as late
    bytes: 40
    mask_cell: 8
