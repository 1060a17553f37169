route:
  receiver: pager
  group_by: [alertname, job, monitor]
  group_wait: 5s
  group_interval: 30s
  repeat_interval: 4h
  routes:
    # Grafana's rule repeats PairwatchCrossed. Remove this route to page from Grafana instead.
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

# A cause mutes its symptoms. Nothing mutes a crossing.
inhibit_rules:
  - source_matchers: ['alertname=~"PairwatchAgentAbsent|PairwatchKafkaDown"']
    target_matchers: ['alertname=~"PairwatchStale|PairwatchArmSilent|PairwatchLagGrowing"']
    equal: [job]
  - source_matchers: ['alertname=~"PairwatchArmSilent|PairwatchAllRejected|PairwatchAllFiltered"']
    target_matchers: ['alertname="PairwatchStale"']
    equal: [job, monitor]
  - source_matchers: ['alertname="PairwatchAllRejected"']
    target_matchers: ['alertname="PairwatchRecordsRejected"']
    equal: [job, monitor]
