route:
  receiver: pager
  group_by: [alertname, job, monitor, gate]
  group_wait: 5s
  group_interval: 30s
  repeat_interval: 4h
  routes:
    # Grafana's rules repeat those of Prometheus. Remove this route to page from Grafana instead.
    - matchers: ['source="grafana"']
      receiver: nobody
    - matchers: ['severity="info"']
      receiver: nobody

receivers:
  - name: nobody
  # Put your own pager here.
  - name: pager
    webhook_configs:
      - url: http://receiver:8080/
        send_resolved: true

# A cause mutes its symptoms. Nothing mutes a crossing or a failed gate.
inhibit_rules:
  - source_matchers: ['alertname=~"PairwatchAgentAbsent|PairwatchKafkaDown"']
    target_matchers: ['alertname=~"PairwatchStale|PairwatchArmSilent|PairwatchLagGrowing"']
    equal: [job]
  # A stall is seen sooner, so Kafka's outage would page a second time.
  - source_matchers: ['alertname="PairwatchStalled"']
    target_matchers: ['alertname="PairwatchKafkaDown"']
    equal: [job]
  # A stale monitor's alert does not name its topic, so a stall mutes those of its whole job.
  - source_matchers: ['alertname="PairwatchStalled"']
    target_matchers: ['alertname=~"PairwatchStale|PairwatchArmSilent"']
    equal: [job]
  - source_matchers: ['alertname="PairwatchStalled"']
    target_matchers: ['alertname="PairwatchLagGrowing"']
    equal: [job, topic]
  - source_matchers: ['alertname=~"PairwatchArmSilent|PairwatchAllRejected|PairwatchAllFiltered"']
    target_matchers: ['alertname="PairwatchStale"']
    equal: [job, monitor]
  - source_matchers: ['alertname=~"PairwatchAllRejected|PairwatchArmLosesRecords"']
    target_matchers: ['alertname="PairwatchRecordsRejected"']
    equal: [job, monitor]
