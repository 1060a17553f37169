global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  # The rules take all instances of one job to be replicas of one agent.
  - job_name: pairwatch
    static_configs:
      - targets: ["pairwatch:9469"]
