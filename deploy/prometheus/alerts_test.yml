# promtool test rules alerts_test.yml
# Each case has a satellite in trouble and a near miss, and lists every alert that fires.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a daemon that is away, and one that only restarted
    interval: 1m
    input_series:
      - {series: 'up{job="orbitd", instance="sat-1"}', values: 1 0x5}
      - {series: 'up{job="orbitd", instance="sat-2"}', values: 1 1 1 0 0 1}
      - {series: 'up{job="node", instance="sat-2"}', values: 0x5}
    promql_expr_test:
      - expr: &firing count without (alertstate, job, severity) (ALERTS{alertstate="firing"})
        eval_time: 4m
        exp_samples:
          - {labels: '{alertname="OrbitdDown", instance="sat-1"}', value: 1}

  - name: no job of the right name
    interval: 1m
    input_series:
      - {series: 'up{job="satellites", instance="sat-1"}', values: 1x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - {labels: '{alertname="OrbitdNotScraped"}', value: 1}

  - name: a crash loop, and one upgrade
    interval: 1m
    input_series:
      - &scraped {series: 'up{job="orbitd", instance="sat-1"}', values: 1x60}
      - {series: 'process_start_time_seconds{job="orbitd", instance="sat-1"}', values: 0 60 120 180x50}
      - {series: 'process_start_time_seconds{job="orbitd", instance="sat-2"}', values: 0 0 120x50}
    promql_expr_test:
      - expr: *firing
        eval_time: 5m
        exp_samples:
          - {labels: '{alertname="OrbitdRestarting", instance="sat-1"}', value: 1}
      - {expr: *firing, eval_time: 40m, exp_samples: []}

  - name: conditions
    interval: 1m
    input_series:
      - *scraped
      - {series: 'orbitd_condition{instance="sat-1", code="storage_failing"}', values: 1x20}
      - {series: 'orbitd_condition{instance="sat-1", code="work_held"}', values: 1x20}
      - {series: 'orbitd_condition{instance="sat-1", code="link_down"}', values: 1x20}
      - {series: 'orbitd_condition{instance="sat-2", code="no_plan"}', values: 1 1 1 0x20}
      - {series: 'orbitd_condition{instance="sat-2", code="work_held"}', values: 0x7 1x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 12m
        exp_samples:
          - {labels: '{alertname="OrbitdCannotWork", instance="sat-1", code="storage_failing"}', value: 1}
          - {labels: '{alertname="OrbitdDegraded", instance="sat-1", code="work_held"}', value: 1}

  - name: work that does not get done, where one run of errors and a camera with no plan are no cause
    interval: 1m
    input_series:
      - *scraped
      - {series: 'orbitd_condition{instance="sat-1", code="work_stalled"}', values: 1x20}
      - {series: 'orbitd_condition{instance="sat-1", code="tiles_failing"}', values: 1x20}
      - {series: 'orbitd_condition{instance="sat-2", code="tiles_failing"}', values: 0x8 1x5 0x7}
      - {series: 'orbitd_evicted_files_total{instance="sat-1"}', values: 0+12x20}
      - {series: 'orbitd_plan_serial{instance="sat-1"}', values: 7x20}
      - {series: 'orbitd_evicted_files_total{instance="sat-2"}', values: 0+12x20}
      - {series: 'orbitd_plan_serial{instance="sat-2"}', values: 0x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 12m
        exp_samples:
          - {labels: '{alertname="OrbitdCannotWork", instance="sat-1", code="work_stalled"}', value: 1}
          - {labels: '{alertname="OrbitdTilesFailing", instance="sat-1", code="tiles_failing"}', value: 1}
          - {labels: '{alertname="OrbitdFramesEvicted", instance="sat-1"}', value: 1}

  - name: one satellite missed a plan, one took it late, and another constellation has its own
    interval: 1m
    input_series:
      - *scraped
      - {series: 'orbitd_plan_serial{job="orbitd", instance="sat-1"}', values: 7 8x30}
      - {series: 'orbitd_plan_serial{job="orbitd", instance="sat-2"}', values: 7x30}
      - {series: 'orbitd_plan_serial{job="orbitd", instance="sat-3"}', values: 7x5 8x30}
      - {series: 'orbitd_plan_serial{job="orbitd", instance="ice-1"}', values: 2x30}
      - {series: 'orbitd_info{job="orbitd", instance="sat-1", constellation="flood"}', values: 1x30}
      - {series: 'orbitd_info{job="orbitd", instance="sat-2", constellation="flood"}', values: 1x30}
      - {series: 'orbitd_info{job="orbitd", instance="sat-3", constellation="flood"}', values: 1x30}
      - {series: 'orbitd_info{job="orbitd", instance="ice-1", constellation="ice"}', values: 1x30}
    promql_expr_test:
      - expr: *firing
        eval_time: 17m
        exp_samples:
          - {labels: '{alertname="OrbitdPlanBehind", instance="sat-2", constellation="flood"}', value: 1}

  - name: lost tiles, where filtered ones are no loss and an idle satellite has none
    interval: 1m
    input_series:
      - *scraped
      - {series: 'orbitd_tiles_total{instance="sat-1", outcome="completed"}', values: 0+950x20}
      - {series: 'orbitd_tiles_total{instance="sat-1", outcome="shed"}', values: 0+30x20}
      - {series: 'orbitd_tiles_total{instance="sat-1", outcome="expired"}', values: 0+20x20}
      - {series: 'orbitd_tiles_total{instance="sat-2", outcome="filtered"}', values: 0+995x20}
      - {series: 'orbitd_tiles_total{instance="sat-2", outcome="failed"}', values: 0+5x20}
      - {series: 'orbitd_tiles_total{instance="sat-3", outcome="failed"}', values: 9x20}
    alert_rule_test:
      - alertname: OrbitdTilesLost
        eval_time: 15m
        exp_alerts:
          - exp_labels: {instance: sat-1, severity: critical}
            exp_annotations:
              summary: sat-1 loses 5% of its tiles
              description: Failed tiles point to a function, expired ones to a link or a frame, and shed ones to overload.

  - name: a dead camera, one out of step, and a single bad frame
    interval: 1m
    input_series:
      - *scraped
      - {series: 'orbitd_frames_total{instance="sat-1", outcome="missing"}', values: 0+12x20}
      - {series: 'orbitd_frames_total{instance="sat-2", outcome="captured"}', values: 0+12x20}
      - {series: 'orbitd_corrupt_frames_total{instance="sat-2"}', values: 0 0 0 1x20}
      - {series: 'orbitd_stray_files_total{instance="sat-2"}', values: 0x20}
      - {series: 'orbitd_corrupt_frames_total{instance="sat-3"}', values: 0x20}
      - {series: 'orbitd_stray_files_total{instance="sat-3"}', values: 0+12x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="OrbitdFramesLost", instance="sat-1", outcome="missing"}', value: 1}
          - {labels: '{alertname="OrbitdFramesUnusable", instance="sat-3"}', value: 1}

  - name: stores that are nearly full, and ones with room
    interval: 1m
    input_series:
      - *scraped
      - {series: 'orbitd_state_free_bytes{instance="sat-1"}', values: 500000000x10}
      - {series: 'orbitd_state_free_bytes{instance="sat-2"}', values: 600000000x10}
      - {series: 'orbitd_link_backlog_limit_bytes{instance="sat-2"}', values: 1000x10}
      - {series: 'orbitd_link_backlog_bytes{instance="sat-2", side="ahead"}', values: 850x10}
      - {series: 'orbitd_link_backlog_bytes{instance="sat-2", side="behind"}', values: 750x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - {labels: '{alertname="OrbitdDiskLow", instance="sat-1"}', value: 1}
          - {labels: '{alertname="OrbitdOutboxNearlyFull", instance="sat-2", side="ahead"}', value: 1}

  - name: overload, and a queue that only swings with the frames
    interval: 1m
    input_series:
      - *scraped
      - {series: 'orbitd_deadline_misses_total{instance="sat-1"}', values: 0+20x30}
      - {series: 'orbitd_step_latency_seconds_count{instance="sat-1", part="processing"}', values: 0+100x30}
      - {series: 'orbitd_step_latency_seconds_count{instance="sat-1", part="queue"}', values: 0+100x30}
      - {series: 'orbitd_queue_depth{instance="sat-1", function="water", device="cpu"}', values: 0+4x30}
      - {series: 'orbitd_deadline_misses_total{instance="sat-2"}', values: 0+5x30}
      - {series: 'orbitd_step_latency_seconds_count{instance="sat-2", part="processing"}', values: 0+100x30}
      - series: 'orbitd_queue_depth{instance="sat-2", function="cloud", device="gpu"}'
        values: 0 10 20 0 30 40 0 50 60 0 70 80 0 90 100 0 110 120 0 130 140
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="OrbitdDeadlinesMissed", instance="sat-1"}', value: 1}
          - {labels: '{alertname="OrbitdQueueGrowing", instance="sat-1", function="water", device="cpu"}', value: 1}

  - name: a failing function, and one that warms up slowly and whose counters a restart resets
    interval: 1m
    input_series:
      - *scraped
      - {series: 'orbitd_instance_up{instance="sat-1", function="water", device="gpu"}', values: 0x10}
      - {series: 'orbitd_instance_restarts_total{instance="sat-1", function="water", device="gpu"}', values: 0+2x10}
      - {series: 'orbitd_instance_oom_kills_total{instance="sat-1", function="water", device="gpu"}', values: 0 0 1x10}
      - {series: 'orbitd_gpu_overruns_total{instance="sat-1", function="water"}', values: 0+1x10}
      - {series: 'orbitd_instance_up{instance="sat-1", function="crop", device="gpu"}', values: 1 1 0x4 1x5}
      - {series: 'orbitd_instance_restarts_total{instance="sat-1", function="crop", device="gpu"}', values: 9 9 0 1x10}
      - {series: 'orbitd_instance_oom_kills_total{instance="sat-1", function="crop", device="gpu"}', values: 2 2 0x10}
      - {series: 'orbitd_gpu_overruns_total{instance="sat-1", function="crop"}', values: 9 9 0 1x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - {labels: '{alertname="OrbitdInstanceDown", instance="sat-1", function="water", device="gpu"}', value: 1}
          - {labels: '{alertname="OrbitdInstanceRestarting", instance="sat-1", function="water", device="gpu"}', value: 1}
          - {labels: '{alertname="OrbitdInstanceOutOfMemory", instance="sat-1", function="water", device="gpu"}', value: 1}
          - {labels: '{alertname="OrbitdGPUOverruns", instance="sat-1", function="water"}', value: 1}

  - name: a dead link, a slow one, and one that is catching up
    interval: 1m
    input_series:
      - *scraped
      - {series: 'orbitd_link_up{instance="sat-2", side="ahead"}', values: 0x30}
      - {series: 'orbitd_link_backlog_bytes{instance="sat-2", side="ahead"}', values: 0+9000x30}
      - {series: 'orbitd_link_shed_messages_total{instance="sat-2", side="ahead"}', values: 0x10 0+40x20}
      - {series: 'orbitd_link_refused_messages_total{instance="sat-2", side="ahead"}', values: 0x30}
      - {series: 'orbitd_link_up{instance="sat-2", side="behind"}', values: 1x30}
      - {series: 'orbitd_link_backlog_bytes{instance="sat-2", side="behind"}', values: 0+9000x30}
      - {series: 'orbitd_link_up{instance="sat-3", side="ahead"}', values: 1x30}
      - {series: 'orbitd_link_backlog_bytes{instance="sat-3", side="ahead"}', values: 900000-9000x30}
      - {series: 'orbitd_link_shed_messages_total{instance="sat-3", side="ahead"}', values: 7x30}
      - {series: 'orbitd_link_refused_messages_total{instance="sat-3", side="ahead"}', values: 3x30}
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="OrbitdLinkDown", instance="sat-2", side="ahead"}', value: 1}
          - {labels: '{alertname="OrbitdLinkLosingMessages", instance="sat-2", side="ahead"}', value: 1}
          - {labels: '{alertname="OrbitdLinkBacklogGrowing", instance="sat-2", side="behind"}', value: 1}
