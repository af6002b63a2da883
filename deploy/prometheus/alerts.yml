# critical: imagery is going unanalysed, or results are being lost. warning: it may come to that.
groups:
  - name: orbitd-daemon
    rules:
      - alert: OrbitdDown
        expr: up{job="orbitd"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"
          description: Read `systemctl status orbitd`, and run `orbitd run --check`.

      - alert: OrbitdNotScraped
        expr: absent(up{job="orbitd"})
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: No satellite is being watched
          description: These rules need a scrape job named orbitd.

      - alert: OrbitdRestarting
        expr: changes(process_start_time_seconds{job="orbitd"}[30m]) >= 3
        labels: {severity: critical}
        annotations:
          summary: "The daemon on {{ $labels.instance }} keeps restarting"
          description: Read `journalctl -u orbitd`. A watchdog kill leaves every goroutine's stack there.

      - alert: OrbitdCannotWork
        expr: orbitd_condition{code=~"no_plan|storage_failing|results_full|clock_untrusted|work_stalled"} == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot work: {{ $labels.code }}"
          description: "`orbitd status` gives the cause."

      # Every other condition, but for those that a rule below reports in more detail.
      - alert: OrbitdDegraded
        expr: >-
          orbitd_condition{code!~"no_plan|storage_failing|results_full|clock_untrusted|work_stalled",
          code!~"instance_down|link_down|shedding|frames_lost|tiles_failing"} == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is degraded: {{ $labels.code }}"
          description: "`orbitd status` gives the cause, and `orbitd doctor` what the board lacks."

      - alert: OrbitdPlanBehind
        expr: >-
          (orbitd_plan_serial * on (job, instance) group_left (constellation) orbitd_info)
          < on (constellation) group_left ()
          max by (constellation) (orbitd_plan_serial * on (job, instance) group_left (constellation) orbitd_info)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} runs an older plan than the rest of {{ $labels.constellation }}"
          description: "`orbitd status` shows whether it holds, refused or never got the new one."

      - alert: OrbitdDiskLow
        expr: orbitd_state_free_bytes < 512 * 1024 * 1024
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has {{ $value | humanize1024 }}B left for its state"
          description: Frames are given up when the disk is full. Look at the spool, the uploads and Docker's images.

  - name: orbitd-work
    rules:
      - alert: OrbitdTilesLost
        expr: >-
          sum by (instance) (rate(orbitd_tiles_total{outcome=~"failed|expired|shed"}[10m]))
          / sum by (instance) (rate(orbitd_tiles_total[10m])) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} loses {{ $value | humanizePercentage }} of its tiles"
          description: Failed tiles point to a function, expired ones to a link or a frame, and shed ones to overload.

      - alert: OrbitdTilesFailing
        expr: orbitd_condition{code="tiles_failing"} == 1
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "A function on {{ $labels.instance }} keeps failing its tiles"
          description: "`orbitd status` names it, and gives its last error."

      - alert: OrbitdFramesEvicted
        expr: increase(orbitd_evicted_files_total[10m]) > 3 and on (job, instance) orbitd_plan_serial > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} gives up frames for want of room"
          description: Free the disk, or find out why frames wait so long in the spool.

      - alert: OrbitdFramesLost
        expr: increase(orbitd_frames_total{outcome=~"missing|missed"}[10m]) > 3
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Frames on {{ $labels.instance }} are {{ $labels.outcome }}"
          description: Check the camera, the spool and the clock.

      - alert: OrbitdFramesUnusable
        expr: increase(orbitd_corrupt_frames_total[10m]) + increase(orbitd_stray_files_total[10m]) > 3
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The camera on {{ $labels.instance }} writes files that cannot be used"
          description: "`orbitd status` names the last one and its fault."

      - alert: OrbitdDeadlinesMissed
        expr: >-
          sum by (instance) (rate(orbitd_deadline_misses_total[10m]))
          / sum by (instance) (rate(orbitd_step_latency_seconds_count{part="processing"}[10m])) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the work on {{ $labels.instance }} is late"
          description: Profile the functions again, and plan with `--measured` or more `--headroom`.

      # Queues fill and empty with each frame, so only their troughs show a trend.
      - alert: OrbitdQueueGrowing
        expr: min_over_time(orbitd_queue_depth[5m]) > min_over_time(orbitd_queue_depth[5m] offset 5m) + 5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.function }} ({{ $labels.device }}) on {{ $labels.instance }} is falling behind"
          description: It gets more tiles than its quota or slice can take, and will shed them.

  - name: orbitd-functions
    rules:
      - alert: OrbitdInstanceDown
        expr: orbitd_instance_up == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.function }} ({{ $labels.device }}) on {{ $labels.instance }} is not running"
          description: "`orbitd status` has its last error."

      - alert: OrbitdInstanceRestarting
        expr: increase(orbitd_instance_restarts_total[15m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.function }} ({{ $labels.device }}) on {{ $labels.instance }} keeps restarting"
          description: It crashes or hangs. The journal has its last output.

      - alert: OrbitdInstanceOutOfMemory
        expr: increase(orbitd_instance_oom_kills_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.function }} ({{ $labels.device }}) on {{ $labels.instance }} ran out of memory"
          description: Raise the memory in its profile, and plan again.

      - alert: OrbitdGPUOverruns
        expr: increase(orbitd_gpu_overruns_total[15m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.function }} on {{ $labels.instance }} keeps the GPU past its slice"
          description: A tile takes longer than its profile says. Profile it again.

  - name: orbitd-links
    rules:
      - alert: OrbitdLinkDown
        expr: orbitd_link_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot reach the satellite {{ $labels.side }}"
          description: Messages wait in the outbox until they expire. `orbitd status` has the error.

      - alert: OrbitdLinkBacklogGrowing
        expr: >-
          min_over_time(orbitd_link_backlog_bytes[5m]) > min_over_time(orbitd_link_backlog_bytes[5m] offset 5m) + 4096
          and orbitd_link_up == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The link {{ $labels.side }} of {{ $labels.instance }} is too slow for the plan"
          description: Plan with `--measured` and `--objective link`, or coarsen the masks with mask_cell.

      - alert: OrbitdOutboxNearlyFull
        expr: orbitd_link_backlog_bytes / ignoring (side) group_left () orbitd_link_backlog_limit_bytes > 0.8
        labels: {severity: warning}
        annotations:
          summary: "The outbox {{ $labels.side }} of {{ $labels.instance }} is {{ $value | humanizePercentage }} full"
          description: Messages that meet a full outbox are lost. Mend the link, or raise limits.outbox.

      - alert: OrbitdLinkLosingMessages
        expr: increase(orbitd_link_shed_messages_total[10m]) + increase(orbitd_link_refused_messages_total[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} gave up messages for the satellite {{ $labels.side }}"
          description: They waited past their expiry, or met a full outbox.
