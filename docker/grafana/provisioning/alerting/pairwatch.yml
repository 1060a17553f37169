apiVersion: 1

groups:
  - orgId: 1
    name: pairwatch
    folder: pairwatch
    interval: 10s
    rules:
      - uid: pairwatch-crossed
        title: Monitor crossed
        condition: B
        for: 0s
        # An agent that is gone must not look like one that has found nothing.
        noDataState: Alerting
        execErrState: Alerting
        dashboardUid: pairwatch
        panelId: 7
        labels:
          severity: critical
          source: grafana
        annotations:
          summary: "{{ if $labels.monitor }}{{ $labels.monitor }} crossed{{ else }}No data from pairwatch{{ end }}"
          runbook: docs/runbook.md#pairwatchcrossed
        data:
          - refId: A
            datasourceUid: pairwatch-prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              instant: true
              range: false
              # While a job has no samples, its last two minutes stand in, to bridge a restart.
              # A gate's checks stay at 0, since the gate has the next rule.
              expr: |
                max by (job, monitor) (
                  pairwatch_crossed
                  or (last_over_time(pairwatch_crossed[2m]) unless on (job) pairwatch_crossed))
                * on (job, monitor) (
                  0 * group by (job, monitor) (last_over_time(pairwatch_check_info[2m]))
                  or group by (job, monitor) (last_over_time(pairwatch_crossed[2m])))
          - refId: B
            datasourceUid: __expr__
            relativeTimeRange: {from: 0, to: 0}
            model:
              refId: B
              type: threshold
              expression: A
              datasource: {type: __expr__, uid: __expr__}
              conditions:
                - evaluator: {type: gt, params: [0]}

      - uid: pairwatch-gate-failed
        title: Gate failed
        condition: B
        for: 0s
        # Not every agent has gates, and the rule above notices one that is gone.
        noDataState: OK
        execErrState: KeepLast
        dashboardUid: pairwatch
        panelId: 20
        labels:
          severity: critical
          source: grafana
        annotations:
          summary: "Gate {{ $labels.gate }} failed release {{ $labels.release }}"
          runbook: docs/runbook.md#pairwatchgatefailed
        data:
          - refId: A
            datasourceUid: pairwatch-prometheus
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: A
              instant: true
              range: false
              expr: |
                max by (job, gate, release) (
                  pairwatch_gate_info * on (job, instance, gate) group_left ()
                    pairwatch_gate_decision{decision="fail"}
                  or (last_over_time(pairwatch_gate_info[2m]) * on (job, instance, gate) group_left ()
                    last_over_time(pairwatch_gate_decision{decision="fail"}[2m])
                    unless on (job) pairwatch_gate_info))
          - refId: B
            datasourceUid: __expr__
            relativeTimeRange: {from: 0, to: 0}
            model:
              refId: B
              type: threshold
              expression: A
              datasource: {type: __expr__, uid: __expr__}
              conditions:
                - evaluator: {type: gt, params: [0]}

contactPoints:
  - orgId: 1
    name: alertmanager
    receivers:
      - uid: pairwatch-alertmanager
        type: prometheus-alertmanager
        settings:
          url: http://alertmanager:9093

# This replaces the whole policy tree. Leave it out on a Grafana that has policies of its own.
policies:
  - orgId: 1
    receiver: alertmanager
    group_by: [alertname, job, monitor, gate]
