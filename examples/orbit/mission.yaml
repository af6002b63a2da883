# Three satellites 10 s apart look for water in the tropics and the Arctic. docs/orbit.md goes through it:
#
#   orbitd plan mission.yaml --first-frame 2026-06-01T00:00:00Z --report day.html
#
# The elements, the areas and the profiles are all made up. `orbitd profile` measures your profiles.
name: orbit
frame:
  grid: [8, 8]
  tile_size: 512
  pixel_size: 10m
  pointing_error: 500m
constellation:
  elements: elements.tle
  satellites:
    - {name: sat-1, device: board}
    - {name: sat-2, device: board}
    - {name: sat-3, device: board}
  link_rate: 10kbps
  gateways: [sat-2]
  stations:
    - {name: North, lat: 68, lon: 21}
    - {name: South, lat: -46, lon: 168, min_elevation_deg: 5}
targets:
  - {name: rainforest, area: rainforest.geojson, min_sun_elevation: 20, priority: 1}
  - name: arctic
    area: {type: Polygon, coordinates: [[[0, 72], [90, 72], [180, 72], [-90, 72], [0, 72]]]}
devices:
  board: {cores: 2, memory: 1GiB, power: 10W, cpu_margin: 0.9}
functions:
  cloud:
    image: orbitd/cloud
    profiles: &light
      board:
        cpu:
          memory: 128MiB
          curve: [{cores: 0.25, speed: 2, power: 1W}, {cores: 2, speed: 14, power: 5W}]
  water:
    image: orbitd/water
    result_bytes: 60
    profiles: *light
edges:
  - {from: cloud, to: water, ratio: 0.5, bytes: 200, mask_cell: 8}
