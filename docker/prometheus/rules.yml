# All instances of one job are taken to be replicas that export the same monitors, so no alert
# has an `instance` label. Give each separate agent a job of its own.
#
# A gate's checks raise no alerts of their own. The gate does, so that one bad release is one page,
# and the silence between releases is none.
#
# It is one group, because each rule reads what those above it have just recorded.
groups:
  - name: pairwatch
    rules:
      # Jobs that were here within a day and cannot tell of their monitors now. Meanwhile the next
      # rules repeat their last values, so that a restart does not look like a recovery.
      - record: job:pairwatch_away:bool
        expr: |
          group by (job) (last_over_time(pairwatch_build_info[1d]))
          unless on (job) (pairwatch_crossed or pairwatch_kafka_up == 1)

      - record: monitor:pairwatch_crossed:max
        expr: |
          max by (job, monitor) (pairwatch_crossed) unless on (job, monitor) pairwatch_check_info
          or (monitor:pairwatch_crossed:max and on (job) job:pairwatch_away:bool)
      # A group is left out while its whole monitor is stale, so one dead topic is one alert.
      - record: monitor:pairwatch_stale:max
        expr: |
          max by (job, monitor) (
            label_replace(pairwatch_stale, "of", "$1", "monitor", "(?s)([^/]+)/.*")
            unless on (job, of) label_replace(
              min by (job, monitor) (pairwatch_stale) == 1, "of", "$1", "monitor", "(?s)(.*)"))
          unless on (job, monitor) pairwatch_check_info
          or (monitor:pairwatch_stale:max and on (job) job:pairwatch_away:bool)
      - record: monitor:pairwatch_crossings:max
        expr: |
          max by (job, monitor) (pairwatch_crossings_total)
          unless on (job, monitor) pairwatch_check_info
          or (monitor:pairwatch_crossings:max and on (job) job:pairwatch_away:bool)

      # A monitor's counts include those of its groups, whose names have a slash.
      - record: monitor:pairwatch_observations:max
        expr: |
          max by (job, monitor) (pairwatch_observations_total{monitor=~"[^/]+"})
          or (monitor:pairwatch_observations:max and on (job) job:pairwatch_away:bool)
      - record: monitor_reason:pairwatch_rejected_records:max
        expr: |
          max by (job, monitor, reason) (pairwatch_rejected_records_total{monitor=~"[^/]+"})
          unless on (job, monitor) pairwatch_check_info
          or (monitor_reason:pairwatch_rejected_records:max and on (job) job:pairwatch_away:bool)
      - record: monitor:pairwatch_filtered_records:max
        expr: max by (job, monitor) (pairwatch_filtered_records_total{monitor=~"[^/]+"})
      - record: monitor_arm:pairwatch_arm_records:max
        expr: max by (job, monitor, arm) (pairwatch_arm_records_total)
      - record: monitor_arm:pairwatch_unpaired_records:max
        expr: |
          max by (job, monitor, arm) (pairwatch_unpaired_records_total{monitor=~"[^/]+"})
          unless on (job, monitor) pairwatch_check_info

      # The decision on each release. Replicas are joined one by one, as they may briefly differ.
      - record: release_decision:pairwatch_gate:bool
        expr: |
          group by (job, gate, release, decision) (
            pairwatch_gate_info
            * on (job, instance, gate) group_left (decision) (pairwatch_gate_decision == 1))
          or (release_decision:pairwatch_gate:bool and on (job) job:pairwatch_away:bool)
      # Releases under way. A gate also waits after a release, once its canary is gone.
      - record: release:pairwatch_undecided:bool
        expr: |
          group by (job, gate, release) (release_decision:pairwatch_gate:bool{decision="wait"})
          and on (job, gate) time() - pairwatch_gate_release_timestamp_seconds < 6 * 3600
          unless on (job, gate, release)
            last_over_time(release_decision:pairwatch_gate:bool{decision!="wait"}[6h])
      # The doubts of a gate's checks count once, under the gate's name, while a release is under way.
      - record: monitor_kind:pairwatch_doubt:bool
        expr: |
          group by (job, monitor, kind) (
            pairwatch_doubt unless on (job, monitor) pairwatch_check_info
            or label_replace(
              group by (job, gate, kind) (
                pairwatch_doubt * on (job, instance, monitor) group_left (gate) pairwatch_check_info)
              and on (job, gate) release:pairwatch_undecided:bool,
              "monitor", "$1", "gate", "(?s)(.*)"))

      # Growth in five minutes. After a crash a count steps back to its checkpoint, which
      # increase() would take for a restart from 0.
      - record: monitor:pairwatch_observations:growth5m
        expr: |
          monitor:pairwatch_observations:max
          - min_over_time(monitor:pairwatch_observations:max[5m])
      - record: monitor_reason:pairwatch_rejected_records:growth5m
        expr: |
          monitor_reason:pairwatch_rejected_records:max
          - min_over_time(monitor_reason:pairwatch_rejected_records:max[5m]) > 0
      - record: monitor:pairwatch_bad_records:growth5m
        expr: |
          sum by (job, monitor) (
            monitor_reason:pairwatch_rejected_records:growth5m{reason!~"expired|group_overflow"})
      - record: monitor_arm:pairwatch_arm_records:growth5m
        expr: |
          monitor_arm:pairwatch_arm_records:max
          - min_over_time(monitor_arm:pairwatch_arm_records:max[5m])

      # While a partition changes hands, two replicas may report its lag, or none.
      - record: topic:pairwatch_consumer_lag:sum
        expr: |
          sum by (job, topic) (
            max by (job, topic, partition) (max_over_time(pairwatch_consumer_lag[2m])))

      # What the monitors found

      - alert: PairwatchCrossed
        expr: monitor:pairwatch_crossed:max == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.monitor }} crossed"
          # For the monitor, or for each crossed check of the gate: what moved, which way, how far.
          description: &figures >-
            {{- $job := $labels.job }}
            {{- $crossed := printf "pairwatch_crossed{job=%q,monitor=%q}" $job $labels.monitor }}
            {{- if $labels.gate }}
            {{- $crossed = printf "pairwatch_crossed{job=%q} and on (job, monitor) pairwatch_check_info{gate=%q}" $job $labels.gate }}
            {{- end }}
            {{- range $at, $each := printf "max by (monitor) (%s) == 1" $crossed | query | sortByLabel "monitor" }}
            {{- $of := printf "job=%q,monitor=%q" $job $each.Labels.monitor }}
            {{- $what := "The statistic" }}{{ $scale := "value" }}{{ $two := false }}
            {{- range printf "topk(1, pairwatch_measure_info{%s})" $of | query }}
            {{- $what = printf "The %s" .Labels.measure }}{{ $scale = .Labels.scale }}
            {{- if .Labels.y }}{{ $two = true }}{{ $what = printf "%s for %s against %s" $what .Labels.y .Labels.x }}{{ end }}
            {{- end }}
            {{- $signed := and $two (match "relative|rate|difference" $scale) }}
            {{- $times := 1 }}{{ $form := "%.4g" }}{{ $own := "%.4g" }}{{ $ownTimes := 1 }}
            {{- if match "relative|rate|chance" $scale }}{{ $times = 100 }}{{ $form = "%.4g%%" }}{{ end }}
            {{- if eq $scale "rate" }}{{ $ownTimes = 100 }}{{ $own = $form }}{{ if $two }}{{ $form = "%.4g points" }}{{ end }}{{ end }}
            {{- if $signed }}{{ $form = reReplaceAll "^%" "%+" $form }}{{ end }}
            {{- if $at }} {{ end }}{{ if $labels.gate }}{{ $each.Labels.monitor }}: {{ end }}{{ $what }} is
            {{- if $signed }}
            {{- if printf "min(pairwatch_lower_bound{%s}) > 0" $of | query }} up,{{ end }}
            {{- if printf "max(pairwatch_upper_bound{%s}) < 0" $of | query }} down,{{ end }}
            {{- end }}
            {{- range printf "%d * max(pairwatch_estimate{%s})" $times $of | query }} about {{ printf $form .Value }},{{ end }}
            {{- range printf "%d * min(pairwatch_lower_bound{%s})" $times $of | query }} at least {{ printf $form .Value }},{{ end }}
            {{- range printf "%d * max(pairwatch_upper_bound{%s})" $times $of | query }} at most {{ printf $form .Value }},{{ end }}
            {{- range printf "max(pairwatch_observations_total{%s})" $of | query }} after {{ printf "%.0f" .Value }} rows{{ end }}
            {{- range printf "%d * max by (arm, side) (pairwatch_arm_value{%s})" $ownTimes $of | query | sortByLabel "side" }};
            {{ .Labels.arm }} {{ printf $own .Value }}{{ end }}
            {{- range printf "%d * max by (side) (pairwatch_limit{%s})" $times $of | query | sortByLabel "side" }};
            {{ .Labels.side }} limit {{ printf $form .Value }}{{ end }}.
            {{- else }}No agent gives its figures just now.{{ end }}
          runbook_url: docs/runbook.md#pairwatchcrossed

      - alert: PairwatchGateFailed
        expr: group by (job, gate, release) (release_decision:pairwatch_gate:bool{decision="fail"})
        labels: {severity: critical}
        annotations:
          summary: "Gate {{ $labels.gate }} failed release {{ $labels.release }}"
          description: *figures
          runbook_url: docs/runbook.md#pairwatchgatefailed

      - alert: PairwatchGateUndecided
        expr: release:pairwatch_undecided:bool
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Gate {{ $labels.gate }} has not decided on release {{ $labels.release }}"
          runbook_url: docs/runbook.md#pairwatchgateundecided

      - alert: PairwatchCrossedBriefly
        expr: |
          monitor:pairwatch_crossings:max > monitor:pairwatch_crossings:max offset 5m
          unless max_over_time(monitor:pairwatch_crossed:max[10m]) == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.monitor }} crossed and cleared between two scrapes"
          runbook_url: docs/runbook.md#pairwatchcrossedbriefly

      # Readings in doubt

      - alert: PairwatchArmLosesRecords
        expr: monitor_kind:pairwatch_doubt:bool{kind="loss"}
        for: 2m
        keep_firing_for: 5m
        labels: {severity: warning}
        annotations:
          summary: "One arm of {{ $labels.monitor }} loses records that the other keeps"
          runbook_url: docs/runbook.md#pairwatcharmlosesrecords

      - alert: PairwatchSplitMismatch
        expr: monitor_kind:pairwatch_doubt:bool{kind="split"}
        for: 2m
        keep_firing_for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The arms of {{ $labels.monitor }} do not have the shares that split gives them"
          runbook_url: docs/runbook.md#pairwatchsplitmismatch

      - alert: PairwatchKeysRepeat
        expr: monitor_kind:pairwatch_doubt:bool{kind="keys"}
        for: 15m
        keep_firing_for: 5m
        labels: {severity: info}
        annotations:
          summary: "Keys repeat within an arm of {{ $labels.monitor }}, so it may raise false alarms"
          runbook_url: docs/runbook.md#pairwatchkeysrepeat

      - alert: PairwatchDrifting
        expr: monitor_kind:pairwatch_doubt:bool{kind="drift"}
        for: 15m
        keep_firing_for: 5m
        labels: {severity: info}
        annotations:
          summary: "The rows of {{ $labels.monitor }} drift slowly, so its interval is too narrow"
          runbook_url: docs/runbook.md#pairwatchdrifting

      - alert: PairwatchInDoubt
        expr: monitor_kind:pairwatch_doubt:bool{kind!~"loss|split|keys|drift|dependence"}
        for: 15m
        keep_firing_for: 5m
        labels: {severity: info}
        annotations:
          summary: "The reading of {{ $labels.monitor }} is in doubt ({{ $labels.kind }})"
          runbook_url: docs/runbook.md#pairwatchindoubt

      - alert: PairwatchDependent
        expr: |
          max by (job, monitor) (pairwatch_dependent) == 1
          unless on (job, monitor) (pairwatch_doubt{kind="drift"} or pairwatch_check_info)
          or group by (job, monitor) (monitor_kind:pairwatch_doubt:bool{kind="dependence"})
        for: 15m
        keep_firing_for: 5m
        labels: {severity: info}
        annotations:
          summary: "The rows of {{ $labels.monitor }} depend on each other, so trust it less"
          runbook_url: docs/runbook.md#pairwatchdependent

      # Monitors that cannot see

      - alert: PairwatchStale
        expr: monitor:pairwatch_stale:max == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.monitor }} accepts no records"
          runbook_url: docs/runbook.md#pairwatchstale

      - alert: PairwatchArmSilent
        expr: |
          monitor_arm:pairwatch_arm_records:growth5m == 0
          and on (job, monitor) monitor_arm:pairwatch_arm_records:growth5m > 0
          and on (job, monitor) monitor:pairwatch_stale:max == 1
        for: 1m
        keep_firing_for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Arm {{ $labels.arm }} of {{ $labels.monitor }} is silent, while the other goes on"
          runbook_url: docs/runbook.md#pairwatcharmsilent

      # With a small canary most of the baseline goes unpaired, so the better arm is judged.
      - alert: PairwatchRecordsUnpaired
        expr: |
          min by (job, monitor) (
            (monitor_arm:pairwatch_unpaired_records:max
              - min_over_time(monitor_arm:pairwatch_unpaired_records:max[5m]))
            / monitor_arm:pairwatch_arm_records:growth5m) > 0.5
          unless on (job, monitor) monitor_arm:pairwatch_arm_records:growth5m == 0
        for: 10m
        keep_firing_for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Most records of both arms of {{ $labels.monitor }} find no partner"
          runbook_url: docs/runbook.md#pairwatchrecordsunpaired

      - alert: PairwatchRecordsRejected
        expr: |
          monitor:pairwatch_bad_records:growth5m
          / (monitor:pairwatch_bad_records:growth5m + monitor:pairwatch_observations:growth5m)
          > 0.01
        for: 10m
        keep_firing_for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.monitor }} rejects over 1% of its records"
          runbook_url: docs/runbook.md#pairwatchrecordsrejected

      # It waits longer than the window, or one bad record on an idle topic would page.
      - alert: PairwatchAllRejected
        expr: |
          monitor:pairwatch_bad_records:growth5m
          unless monitor:pairwatch_observations:growth5m > 0
        for: 6m
        keep_firing_for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.monitor }} rejects records and accepts none"
          runbook_url: docs/runbook.md#pairwatchallrejected

      - alert: PairwatchAllFiltered
        expr: |
          monitor:pairwatch_filtered_records:max
            > min_over_time(monitor:pairwatch_filtered_records:max[5m])
          and monitor:pairwatch_stale:max == 1
          unless on (job, monitor) (
            monitor:pairwatch_observations:growth5m > 0
            or monitor:pairwatch_bad_records:growth5m
            or monitor_arm:pairwatch_arm_records:growth5m > 0)
        for: 1m
        keep_firing_for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The filter of {{ $labels.monitor }} lets no record through"
          runbook_url: docs/runbook.md#pairwatchallfiltered

      # The second half is for a loss that is already there at the first scrape.
      - alert: PairwatchRecordsExpired
        expr: |
          monitor_reason:pairwatch_rejected_records:max{reason="expired"}
            > min_over_time(monitor_reason:pairwatch_rejected_records:max{reason="expired"}[1h])
          or (monitor_reason:pairwatch_rejected_records:max{reason="expired"} > 0
            unless monitor_reason:pairwatch_rejected_records:max{reason="expired"} offset 1h)
        labels: {severity: warning}
        annotations:
          summary: "Kafka deleted records before {{ $labels.monitor }} read them"
          runbook_url: docs/runbook.md#pairwatchrecordsexpired

      - alert: PairwatchGroupOverflow
        expr: monitor_reason:pairwatch_rejected_records:growth5m{reason="group_overflow"}
        keep_firing_for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.monitor }} is at its cap on groups, and new ones go unwatched"
          runbook_url: docs/runbook.md#pairwatchgroupoverflow

      # The agent

      # The first half is for no agent at all, the second for one job among several.
      - alert: PairwatchAgentAbsent
        expr: |
          absent(pairwatch_build_info{job="pairwatch"})
            unless on () (pairwatch_build_info or job:pairwatch_away:bool)
          or (job:pairwatch_away:bool unless on (job) pairwatch_build_info)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No agent of job {{ $labels.job }} answers, so nothing is watched"
          runbook_url: docs/runbook.md#pairwatchagentabsent

      - alert: PairwatchKafkaDown
        expr: max by (job) (pairwatch_kafka_up) == 0
        for: 2m
        keep_firing_for: 3m
        labels: {severity: critical}
        annotations:
          summary: "Job {{ $labels.job }} cannot reach Kafka"
          runbook_url: docs/runbook.md#pairwatchkafkadown

      # The agent has waited 15 seconds already, so the rule does not.
      - alert: PairwatchStalled
        expr: max by (job, topic) (pairwatch_topic_stalled) == 1
        keep_firing_for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The agent cannot read {{ $labels.topic }}, so its monitors see nothing new"
          runbook_url: docs/runbook.md#pairwatchstalled

      - alert: PairwatchReplicaDown
        expr: |
          count by (job) (up == 0 or pairwatch_kafka_up == 0)
          and on (job) pairwatch_kafka_up == 1
        for: 10m
        keep_firing_for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A replica of job {{ $labels.job }} does not answer, or cannot reach Kafka"
          runbook_url: docs/runbook.md#pairwatchreplicadown

      - alert: PairwatchLagGrowing
        expr: |
          topic:pairwatch_consumer_lag:sum > 10000
          and topic:pairwatch_consumer_lag:sum > topic:pairwatch_consumer_lag:sum offset 5m
        for: 10m
        keep_firing_for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The agent is falling behind on {{ $labels.topic }}"
          runbook_url: docs/runbook.md#pairwatchlaggrowing

      - alert: PairwatchCheckpointsFailing
        expr: |
          max by (job) (
            pairwatch_checkpoint_age_seconds > 60
              and increase(pairwatch_checkpoint_failures_total[5m]) > 0
            or pairwatch_checkpoint_age_seconds > 900)
        for: 1m
        keep_firing_for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Job {{ $labels.job }} cannot store its state"
          runbook_url: docs/runbook.md#pairwatchcheckpointsfailing

      - alert: PairwatchReloadFailed
        expr: min by (job) (pairwatch_config_reload_successful) == 0
        for: 1m
        keep_firing_for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Job {{ $labels.job }} refused its new config, and runs on the old one"
          runbook_url: docs/runbook.md#pairwatchreloadfailed

      - alert: PairwatchNotificationsFailing
        expr: sum by (job, target) (increase(pairwatch_notification_failures_total[3m])) > 0
        for: 5m
        keep_firing_for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Crossings do not reach {{ $labels.target }}"
          runbook_url: docs/runbook.md#pairwatchnotificationsfailing
