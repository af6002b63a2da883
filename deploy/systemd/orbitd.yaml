## The configuration of one satellite's orbitd.
##
## A setting behind a single # shows its default, or is marked as an example if it has none.
## Relative paths start from this file's folder. Quantities carry units. Unknown settings are errors.
## After a change:  orbitd run --check && systemctl restart orbitd

## Who this is. Plans name both, so they must be spelt as in the mission.
constellation: flood
satellite: sat-1

## This satellite's private key. Neighbours and operators know it by satellite.pub.
key: satellite.key

## Public keys that may sign plans. `orbitd rekey` changes the set in flight.
trust: [ground.pub]

## Public keys that may connect to send plans and read status and results. Whoever can read this
## satellite's own key always may.
#operators: [operator.pub]  # example

## Where neighbours and operators connect, over TLS with the keys above. With neighbours, listen on
## 0.0.0.0:4870, which works even while a link's interface has no address.
#listen: 127.0.0.1:4870

## The next satellite each way. The leader has none ahead, and the last none behind.
## If an interface is named, tc holds all that leaves by it to the plan's link rate, so name only
## one that serves this link alone. Without one, the daemon paces its own traffic.
neighbours:
  #ahead:  # example
  #  address: 10.47.1.1:4870  # example
  #  key: ahead.pub  # example
  #  interface: isl0  # example
  #behind:  # example
  #  address: 10.47.2.2:4870  # example
  #  key: behind.pub  # example
  #  interface: isl1  # example

## Where to take plans as CCSDS telecommand packets. Off unless set.
telecommand:
  #listen: 127.0.0.1:4871  # example

## Where Prometheus finds /metrics: a loopback address, since it takes no credential, or off.
#metrics: 127.0.0.1:9870

## Plans, results, outboxes and uploaded images. The service may write only here and in
## /var/spool/orbitd: to move either, add ReadWritePaths= with `systemctl edit orbitd`.
#state_dir: /var/lib/orbitd

frames:
  ## The folder that the camera writes into. Everything in it is deleted once used or too old.
  spool: /var/spool/orbitd
  ## On a bench, in place of spool: a folder whose frames are played in a loop and never deleted.
  #replay: /srv/frames  # example
  ## How long after its slot a frame may appear. Zero is one frame deadline.
  #grace: 0s
  ## The layout of files that are bare samples. Interleave is pixel, line or band.
  #raw:  # example
  #  width: 6400  # example
  #  height: 6400  # example
  #  bands: 3  # example
  #  sample: uint16  # example
  #  interleave: pixel  # example
  #  byte_order: little  # example
  #  header_bytes: 0  # example
  #  no_data: 0  # example

## How functions run: docker, or process, which enforces no quota and isolates nothing.
#runtime: docker

## auto, nvidia or none; or emulated, which keeps GPU slices but hands out no device.
#gpu: auto

clock:
  ## Tag no frame until the kernel says that a time source has set the clock. Otherwise the clock
  ## is trusted unless it contradicts the plan or the last frame.
  #require_sync: false

## Leave these off in flight.
bench:
  ## Take plans that do not pin their images by content.
  #accept_unpinned: false
  ## Take plans made for other hardware, and ignore the limits on power and temperature.
  #emulate_hardware: false

limits:
  ## Shared memory for cut tiles. A tile that is evicted is cut again.
  #tile_store: 256MiB
  ## Disk for each neighbour's unsent messages.
  #outbox: 64MiB
  ## Disk for results. When unfetched ones fill it, new ones are shed. Urgent ones may take a quarter more.
  #results: 256MiB
  ## Disk for uploaded image archives.
  #images: 8GiB
  ## The least time that a function gets for one tile before it counts as hung.
  #tile_timeout: 30s
  ## How long a new plan's instances get to come up before it is rolled back.
  #start_timeout: 5m
  ## How long work in hand gets to finish, at a stop or to make room for a new plan.
  #drain: 30s
  ## Work is held back above this temperature. Zero is no limit.
  #temperature_celsius: 80

## debug, info, warn or error. The log is JSON, and goes to the journal.
#log_level: info
