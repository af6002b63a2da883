# A Prometheus on the board itself, or on a bench at the near end of tunnels to several:
# orbitd serves its metrics on loopback only.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # The alerts and the dashboard select this job by name, and show `instance` as the satellite.
  - job_name: orbitd
    static_configs:
      - targets: [127.0.0.1:9870]
        labels: {instance: sat-1}
      # After `ssh -N -L 9872:127.0.0.1:9870 sat-2`:
      # - targets: [127.0.0.1:9872]
      #   labels: {instance: sat-2}
