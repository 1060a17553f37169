# promtool test rules rules.test.yml
#
# Most cases ask ALERTS for everything that fires, so a doubled or a stray alert fails them too.
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: a healthy agent raises nothing, through a crash and a reset
    interval: 1m
    input_series:
      - {series: 'pairwatch_build_info{job="pairwatch",instance="a"}', values: 1x10 stale 1x30}
      - {series: 'pairwatch_kafka_up{job="pairwatch",instance="a"}', values: 1x10 stale 0 1x29}
      - {series: 'pairwatch_crossed{job="pairwatch",instance="a",monitor="m"}', values: 0x10 stale 0x30}
      - {series: 'pairwatch_observations_total{job="pairwatch",instance="a",monitor="m"}', values: 0+1000x10 stale 9900+1000x10 0+1000x19}
      - {series: 'pairwatch_rejected_records_total{job="pairwatch",instance="a",monitor="m",reason="missing"}', values: 9000+5x10 stale 9049+5x10 0+5x19}
      - {series: 'pairwatch_consumer_lag{job="pairwatch",instance="a",topic="t",partition="0"}', values: 900000-20000x41}
      - {series: 'pairwatch_checkpoint_age_seconds{job="pairwatch",instance="a"}', values: 2x41}
      - {series: 'pairwatch_checkpoint_failures_total{job="pairwatch",instance="a"}', values: 0x20 1x20}
      - {series: 'pairwatch_notification_failures_total{job="pairwatch",instance="a",target="ops"}', values: 0x20 3x20}
      - {series: 'pairwatch_config_reload_successful{job="pairwatch",instance="a"}', values: 1x41}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[2h])', eval_time: 41m, exp_samples: []}

  - name: one unbroken alert while replicas leave, join and all restart; a reset ends it
    interval: 1m
    input_series:
      - {series: 'pairwatch_build_info{job="pairwatch",instance="a"}', values: 1x4 stale}
      - {series: 'pairwatch_crossed{job="pairwatch",instance="a",monitor="m/\"eu\""}', values: 0 0 1 1 1 stale}
      - {series: 'pairwatch_build_info{job="pairwatch",instance="b"}', values: 1x7 stale}
      - {series: 'pairwatch_crossed{job="pairwatch",instance="b",monitor="m/\"eu\""}', values: 0 0 0 1x4 stale}
      # It joins behind the others. Later it answers for a while before it knows its monitors.
      - {series: 'pairwatch_build_info{job="pairwatch",instance="c"}', values: _x6 1 1 stale 1x20}
      - {series: 'pairwatch_crossed{job="pairwatch",instance="c",monitor="m/\"eu\""}', values: _x6 0 1 stale _x6 1 1 0x10}
      - {series: 'pairwatch_estimate{job="pairwatch",instance="b",monitor="m/\"eu\""}', values: 0.25x7 stale}
      - {series: 'pairwatch_lower_bound{job="pairwatch",instance="b",monitor="m/\"eu\""}', values: 0.125x7 stale}
      - {series: 'pairwatch_upper_bound{job="pairwatch",instance="b",monitor="m/\"eu\""}', values: 0.5x7 stale}
      - {series: 'pairwatch_observations_total{job="pairwatch",instance="b",monitor="m/\"eu\""}', values: 1234567x7 stale}
    alert_rule_test:
      - alertname: PairwatchCrossed
        eval_time: 4m
        exp_alerts:
          - exp_labels: {job: pairwatch, monitor: m/"eu", severity: critical}
            exp_annotations:
              summary: m/"eu" crossed
              description: The statistic is about 0.25, at least 0.125, at most 0.5, after 1234567 rows.
              runbook_url: docs/runbook.md#pairwatchcrossed
    promql_expr_test:
      # Minutes in which each alert fired.
      - expr: &minutes sum by (alertname, job, monitor, gate, release, arm, topic, target) (count_over_time(ALERTS{alertstate="firing"}[2h]))
        eval_time: 25m
        exp_samples:
          - {labels: '{alertname="PairwatchCrossed",job="pairwatch",monitor="m/\"eu\""}', value: 15}

  - name: a dead agent keeps its crossings, and revives none that had ended
    interval: 1m
    input_series:
      - {series: 'pairwatch_build_info{job="other",instance="a"}', values: 1x5 stale}
      - {series: 'pairwatch_crossed{job="other",instance="a",monitor="kept"}', values: 1x5 stale}
      - {series: 'pairwatch_crossed{job="other",instance="a",monitor="removed"}', values: 1x2 stale}
      - {series: 'pairwatch_crossed{job="other",instance="a",monitor="reset"}', values: 1x3 0 0 stale}
      - {series: 'pairwatch_crossed{job="other",instance="b",monitor="reset"}', values: 1x2 stale}
    promql_expr_test:
      - expr: *minutes
        eval_time: 29m
        exp_samples:
          - {labels: '{alertname="PairwatchCrossed",job="other",monitor="kept"}', value: 30}
          - {labels: '{alertname="PairwatchCrossed",job="other",monitor="removed"}', value: 3}
          - {labels: '{alertname="PairwatchCrossed",job="other",monitor="reset"}', value: 4}
          - {labels: '{alertname="PairwatchAgentAbsent",job="other"}', value: 22}

  - name: an agent that never answered
    interval: 1m
    input_series:
      - {series: 'up{job="pairwatch",instance="a"}', values: 0x5}
    promql_expr_test:
      - expr: &now count by (alertname, job, monitor, gate, release, arm, topic, target) (ALERTS{alertstate="firing"})
        eval_time: 3m
        exp_samples:
          - {labels: '{alertname="PairwatchAgentAbsent",job="pairwatch"}', value: 1}

  - name: a crossing that no scrape saw, beside one that was seen
    interval: 1m
    input_series:
      - &here {series: 'pairwatch_build_info{job="j",instance="a"}', values: 1x99}
      - {series: 'pairwatch_crossed{job="j",instance="a",monitor="unseen"}', values: 0x30}
      - {series: 'pairwatch_crossings_total{job="j",instance="a",monitor="unseen"}', values: 4x9 5x20}
      - {series: 'pairwatch_crossings_total{job="j",instance="b",monitor="unseen"}', values: _x20 0 5x9}
      - {series: 'pairwatch_crossed{job="j",instance="a",monitor="seen"}', values: 0x9 1 0x19}
      - {series: 'pairwatch_crossings_total{job="j",instance="a",monitor="seen"}', values: 0x9 1x20}
    promql_expr_test:
      - expr: *minutes
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="PairwatchCrossedBriefly",job="j",monitor="unseen"}', value: 5}
          - {labels: '{alertname="PairwatchCrossed",job="j",monitor="seen"}', value: 1}

  - name: stale and dependent monitors, over a restart and a new replica's first guess
    interval: 1m
    input_series:
      - {series: 'pairwatch_build_info{job="j",instance="a"}', values: 1x19 stale 1x9}
      - {series: 'pairwatch_kafka_up{job="j",instance="a"}', values: 1x19 stale 1x9}
      - {series: 'pairwatch_stale{job="j",instance="a",monitor="quiet"}', values: 1x19 stale 1x9}
      - {series: 'pairwatch_stale{job="j",instance="b",monitor="quiet"}', values: _x10 0 1 1 stale}
      - {series: 'pairwatch_stale{job="j",instance="a",monitor="busy"}', values: 0x19 stale 0x9}
      - {series: 'pairwatch_stale{job="j",instance="b",monitor="busy"}', values: _x10 1 0 0 stale}
      - {series: 'pairwatch_stale{job="j",instance="a",monitor="quiet/eu"}', values: 1x19 stale 1x9}
      - {series: 'pairwatch_stale{job="j",instance="a",monitor="busy/a/b"}', values: 1x19 stale 1x9}
      - {series: 'pairwatch_dependent{job="j",instance="a",monitor="busy"}', values: 1x19 stale 1x9}
    promql_expr_test:
      - expr: *minutes
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="PairwatchStale",job="j",monitor="quiet"}', value: 29}
          - {labels: '{alertname="PairwatchStale",job="j",monitor="busy/a/b"}', value: 29}
          - {labels: '{alertname="PairwatchDependent",job="j",monitor="busy"}', value: 16}

  - name: rejections
    interval: 1m
    input_series:
      - *here
      - {series: 'pairwatch_observations_total{job="j",instance="a",monitor="some"}', values: 0+950x30}
      - {series: 'pairwatch_observations_total{job="j",instance="b",monitor="some"}', values: 0+950x30}
      - {series: 'pairwatch_rejected_records_total{job="j",instance="a",monitor="some",reason="missing"}', values: 0+25x30}
      - {series: 'pairwatch_rejected_records_total{job="j",instance="b",monitor="some",reason="tombstone"}', values: 0+25x30}
      - {series: 'pairwatch_observations_total{job="j",instance="a",monitor="all"}', values: 0x30}
      - {series: 'pairwatch_rejected_records_total{job="j",instance="a",monitor="all",reason="schema_registry"}', values: 0+100x30}
      # One bad record on an idle topic.
      - {series: 'pairwatch_observations_total{job="j",instance="a",monitor="idle"}', values: 7x30}
      - {series: 'pairwatch_rejected_records_total{job="j",instance="a",monitor="idle",reason="missing"}', values: 0x9 1x20}
      # Groups are judged together, by their monitor's counts.
      - {series: 'pairwatch_rejected_records_total{job="j",instance="a",monitor="all/eu",reason="missing"}', values: 0+9x30}
      - {series: 'pairwatch_observations_total{job="j",instance="a",monitor="grouped"}', values: 0+9000x30}
      - {series: 'pairwatch_rejected_records_total{job="j",instance="a",monitor="grouped",reason="missing"}', values: 0+1x30}
      - {series: 'pairwatch_rejected_records_total{job="j",instance="a",monitor="grouped",reason="group_overflow"}', values: 0+900x30}
    promql_expr_test:
      - expr: *minutes
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="PairwatchRecordsRejected",job="j",monitor="some"}', value: 20}
          - {labels: '{alertname="PairwatchRecordsRejected",job="j",monitor="all"}', value: 20}
          - {labels: '{alertname="PairwatchAllRejected",job="j",monitor="all"}', value: 24}
          - {labels: '{alertname="PairwatchGroupOverflow",job="j",monitor="grouped"}', value: 30}

  - name: expired records alert for an hour, also when the loss comes with the first scrape
    interval: 1m
    input_series:
      - *here
      - {series: 'pairwatch_rejected_records_total{job="j",instance="a",monitor="later",reason="expired"}', values: 0x9 500x89}
      - {series: 'pairwatch_rejected_records_total{job="j",instance="b",monitor="later",reason="expired"}', values: _x85 0 500x13}
      - {series: 'pairwatch_rejected_records_total{job="j",instance="a",monitor="first",reason="expired"}', values: 500x99}
    promql_expr_test:
      - expr: *now
        eval_time: 55m
        exp_samples:
          - {labels: '{alertname="PairwatchRecordsExpired",job="j",monitor="later"}', value: 1}
          - {labels: '{alertname="PairwatchRecordsExpired",job="j",monitor="first"}', value: 1}
      - {expr: *now, eval_time: 90m, exp_samples: []}

  - name: pairing and filters
    interval: 1m
    input_series:
      - *here
      - {series: 'pairwatch_stale{job="j",instance="a",monitor="silent"}', values: 0x9 1x20}
      - {series: 'pairwatch_arm_records_total{job="j",instance="a",monitor="silent",arm="x"}', values: 0+100x30}
      - {series: 'pairwatch_arm_records_total{job="j",instance="a",monitor="silent",arm="y"}', values: 40x30}
      - {series: 'pairwatch_unpaired_records_total{job="j",instance="a",monitor="silent",arm="x"}', values: 0+100x30}
      - {series: 'pairwatch_unpaired_records_total{job="j",instance="a",monitor="silent",arm="y"}', values: 0x30}
      # A 5% canary leaves most of the baseline unpaired, and is well.
      - {series: 'pairwatch_arm_records_total{job="j",instance="a",monitor="canary",arm="x"}', values: 0+95x30}
      - {series: 'pairwatch_arm_records_total{job="j",instance="a",monitor="canary",arm="y"}', values: 0+5x30}
      - {series: 'pairwatch_unpaired_records_total{job="j",instance="a",monitor="canary",arm="x"}', values: 0+90x30}
      - {series: 'pairwatch_unpaired_records_total{job="j",instance="a",monitor="canary",arm="y"}', values: 0x30}
      - {series: 'pairwatch_arm_records_total{job="j",instance="a",monitor="keys",arm="x"}', values: 0+100x30}
      - {series: 'pairwatch_arm_records_total{job="j",instance="a",monitor="keys",arm="y"}', values: 0+100x30}
      - {series: 'pairwatch_unpaired_records_total{job="j",instance="a",monitor="keys",arm="x"}', values: 0+90x30}
      - {series: 'pairwatch_unpaired_records_total{job="j",instance="a",monitor="keys",arm="y"}', values: 0+90x30}
      - {series: 'pairwatch_filtered_records_total{job="j",instance="a",monitor="silent"}', values: 0+9x30}
      - {series: 'pairwatch_filtered_records_total{job="j",instance="a",monitor="strict"}', values: 0+9x30}
      - {series: 'pairwatch_stale{job="j",instance="a",monitor="strict"}', values: 1x30}
    promql_expr_test:
      - expr: *now
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="PairwatchStale",job="j",monitor="silent"}', value: 1}
          - {labels: '{alertname="PairwatchArmSilent",job="j",monitor="silent",arm="y"}', value: 1}
          - {labels: '{alertname="PairwatchRecordsUnpaired",job="j",monitor="keys"}', value: 1}
          - {labels: '{alertname="PairwatchStale",job="j",monitor="strict"}', value: 1}
          - {labels: '{alertname="PairwatchAllFiltered",job="j",monitor="strict"}', value: 1}

  - name: lag counts once, and goes on growing, while a partition changes hands
    interval: 1m
    input_series:
      - *here
      - {series: 'pairwatch_consumer_lag{job="j",instance="a",topic="t",partition="0"}', values: 20000+1000x19 stale}
      - {series: 'pairwatch_consumer_lag{job="j",instance="b",topic="t",partition="0"}', values: _x21 41000+1000x9}
      - {series: 'pairwatch_consumer_lag{job="j",instance="a",topic="small",partition="0"}', values: 6000+10x30}
      - {series: 'pairwatch_consumer_lag{job="j",instance="b",topic="small",partition="0"}', values: 6000+10x30}
    promql_expr_test:
      - expr: *minutes
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="PairwatchLagGrowing",job="j",topic="t"}', value: 16}

  - name: faults of the agent give one alert for all its replicas
    interval: 1m
    input_series:
      - *here
      - {series: 'pairwatch_kafka_up{job="j",instance="a"}', values: 0x20}
      - {series: 'pairwatch_kafka_up{job="j",instance="b"}', values: 0x20}
      - {series: 'pairwatch_checkpoint_age_seconds{job="j",instance="a"}', values: 0+60x20}
      - {series: 'pairwatch_checkpoint_age_seconds{job="j",instance="b"}', values: 0+60x20}
      - {series: 'pairwatch_checkpoint_failures_total{job="j",instance="a"}', values: 0+30x20}
      - {series: 'pairwatch_checkpoint_failures_total{job="j",instance="b"}', values: 0+30x20}
      - {series: 'pairwatch_config_reload_successful{job="j",instance="a"}', values: 1x20}
      - {series: 'pairwatch_config_reload_successful{job="j",instance="b"}', values: 0x20}
      - {series: 'pairwatch_notification_failures_total{job="j",instance="a",target="ops"}', values: 0+1x8 8x11}
      - {series: 'pairwatch_notification_failures_total{job="j",instance="b",target="ops"}', values: 0x8 1+1x11}
      - {series: 'pairwatch_kafka_up{job="k",instance="a"}', values: 1x20}
      - {series: 'pairwatch_kafka_up{job="k",instance="b"}', values: 0x20}
      - {series: 'up{job="k",instance="c"}', values: 0x20}
      - {series: 'up{job="unrelated",instance="d"}', values: 0x20}
    promql_expr_test:
      - expr: *now
        eval_time: 12m
        exp_samples:
          - {labels: '{alertname="PairwatchKafkaDown",job="j"}', value: 1}
          - {labels: '{alertname="PairwatchCheckpointsFailing",job="j"}', value: 1}
          - {labels: '{alertname="PairwatchReloadFailed",job="j"}', value: 1}
          - {labels: '{alertname="PairwatchNotificationsFailing",job="j",target="ops"}', value: 1}
          - {labels: '{alertname="PairwatchReplicaDown",job="k"}', value: 1}

  - name: a page names the arms, the direction and the size, also with an open end
    interval: 1m
    input_series:
      - *here
      - {series: 'pairwatch_crossed{job="j",instance="a",monitor="faster"}', values: 1x2}
      - {series: 'pairwatch_measure_info{job="j",instance="a",monitor="faster",measure="mean of ms",scale="difference",x="stable",y="canary"}', values: 1x2}
      - {series: 'pairwatch_observations_total{job="j",instance="a",monitor="faster"}', values: 5000x2}
      - {series: 'pairwatch_estimate{job="j",instance="a",monitor="faster"}', values: -20x2}
      - {series: 'pairwatch_lower_bound{job="j",instance="a",monitor="faster"}', values: -30x2}
      - {series: 'pairwatch_upper_bound{job="j",instance="a",monitor="faster"}', values: -10x2}
      - {series: 'pairwatch_arm_value{job="j",instance="a",monitor="faster",arm="stable",side="x"}', values: 100x2}
      - {series: 'pairwatch_arm_value{job="j",instance="a",monitor="faster",arm="canary",side="y"}', values: 80x2}
      - {series: 'pairwatch_crossed{job="j",instance="a",monitor="diluted"}', values: 1x2}
      - {series: 'pairwatch_measure_info{job="j",instance="a",monitor="diluted",measure="median",scale="relative",x="stable",y="canary"}', values: 1x2}
      - {series: 'pairwatch_observations_total{job="j",instance="a",monitor="diluted"}', values: 5000x2}
      - {series: 'pairwatch_lower_bound{job="j",instance="a",monitor="diluted"}', values: 0.3x2}
    alert_rule_test:
      - alertname: PairwatchCrossed
        eval_time: 1m
        exp_alerts:
          - exp_labels: {job: j, monitor: faster, severity: critical}
            exp_annotations:
              summary: faster crossed
              description: >-
                The mean of ms for canary against stable is down, about -20, at least -30, at most -10,
                after 5000 rows; stable 100; canary 80.
              runbook_url: docs/runbook.md#pairwatchcrossed
          - exp_labels: {job: j, monitor: diluted, severity: critical}
            exp_annotations:
              summary: diluted crossed
              description: >-
                The median for canary against stable is up, at least +30%, after 5000 rows.
              runbook_url: docs/runbook.md#pairwatchcrossed

  - name: two failed checks on two replicas are one page, which the next release ends
    interval: 1m
    input_series:
      - *here
      - {series: 'pairwatch_crossed{job="j",instance="a",monitor="shop.p99"}', values: 0 0 1x7 0x9}
      - {series: 'pairwatch_measure_info{job="j",instance="a",monitor="shop.p99",measure="p99 of ms",scale="relative",x="stable",y="canary"}', values: 1x19}
      - {series: 'pairwatch_observations_total{job="j",instance="a",monitor="shop.p99"}', values: 5000x19}
      - {series: 'pairwatch_estimate{job="j",instance="a",monitor="shop.p99"}', values: 0.4x19}
      - {series: 'pairwatch_lower_bound{job="j",instance="a",monitor="shop.p99"}', values: 0.3x19}
      - {series: 'pairwatch_upper_bound{job="j",instance="a",monitor="shop.p99"}', values: 0.5x19}
      - {series: 'pairwatch_arm_value{job="j",instance="a",monitor="shop.p99",arm="stable",side="x"}', values: 350x19}
      - {series: 'pairwatch_arm_value{job="j",instance="a",monitor="shop.p99",arm="canary",side="y"}', values: 490x19}
      - {series: 'pairwatch_limit{job="j",instance="a",monitor="shop.p99",side="high"}', values: 0.2x19}
      - {series: 'pairwatch_crossed{job="j",instance="a",monitor="shop.errors"}', values: 0 0 1x7 0x9}
      - {series: 'pairwatch_measure_info{job="j",instance="a",monitor="shop.errors",measure="rate",scale="rate",x="stable",y="canary"}', values: 1x19}
      - {series: 'pairwatch_observations_total{job="j",instance="a",monitor="shop.errors"}', values: 5000x19}
      - {series: 'pairwatch_estimate{job="j",instance="a",monitor="shop.errors"}', values: 0.02x19}
      - {series: 'pairwatch_lower_bound{job="j",instance="a",monitor="shop.errors"}', values: 0.01x19}
      - {series: 'pairwatch_upper_bound{job="j",instance="a",monitor="shop.errors"}', values: 0.03x19}
      - {series: 'pairwatch_arm_value{job="j",instance="a",monitor="shop.errors",arm="stable",side="x"}', values: 0.005x19}
      - {series: 'pairwatch_arm_value{job="j",instance="a",monitor="shop.errors",arm="canary",side="y"}', values: 0.025x19}
      - {series: 'pairwatch_limit{job="j",instance="a",monitor="shop.errors",side="high"}', values: 0.005x19}
      - {series: 'pairwatch_check_info{job="j",instance="a",monitor="shop.p99",gate="shop"}', values: 1x19}
      - {series: 'pairwatch_check_info{job="j",instance="a",monitor="shop.errors",gate="shop"}', values: 1x19}
      - {series: 'pairwatch_crossings_total{job="j",instance="a",monitor="shop.p99"}', values: 0 0 1x17}
      - {series: 'pairwatch_stale{job="j",instance="a",monitor="shop.p99"}', values: 1x19}
      - {series: 'pairwatch_gate_decision{job="j",instance="a",gate="shop",decision="fail"}', values: 0 0 1x7 0x9}
      - {series: 'pairwatch_gate_info{job="j",instance="a",gate="shop",release="v2"}', values: 1x9 stale}
      - {series: 'pairwatch_gate_decision{job="j",instance="b",gate="shop",decision="fail"}', values: 0 0 1x7 0x9}
      - {series: 'pairwatch_gate_info{job="j",instance="b",gate="shop",release="v2"}', values: 1x9 stale}
      - {series: 'pairwatch_gate_decision{job="j",instance="a",gate="shop",decision="wait"}', values: 1 1 0x7 1x9}
      - {series: 'pairwatch_gate_info{job="j",instance="a",gate="shop",release="v3"}', values: _x10 1x9}
    alert_rule_test:
      - alertname: PairwatchGateFailed
        eval_time: 4m
        exp_alerts:
          - exp_labels: {job: j, gate: shop, release: v2, severity: critical}
            exp_annotations:
              summary: Gate shop failed release v2
              description: >-
                shop.errors: The rate for canary against stable is up, about +2 points,
                at least +1 points, at most +3 points, after 5000 rows; stable 0.5%; canary 2.5%;
                high limit +0.5 points.
                shop.p99: The p99 of ms for canary against stable is up, about +40%,
                at least +30%, at most +50%, after 5000 rows; stable 350; canary 490; high limit +20%.
              runbook_url: docs/runbook.md#pairwatchgatefailed
    promql_expr_test:
      - expr: *minutes
        eval_time: 19m
        exp_samples:
          - {labels: '{alertname="PairwatchGateFailed",job="j",gate="shop",release="v2"}', value: 8}

  - name: a release that is held alerts, once for all checks; one that has passed does not
    interval: 1m
    input_series:
      - *here
      - {series: 'pairwatch_gate_decision{job="j",instance="a",gate="held",decision="wait"}', values: 1x40}
      - {series: 'pairwatch_gate_info{job="j",instance="a",gate="held",release="v1"}', values: 1x40}
      - {series: 'pairwatch_gate_release_timestamp_seconds{job="j",instance="a",gate="held"}', values: 0x40}
      - {series: 'pairwatch_gate_decision{job="j",instance="a",gate="done",decision="wait"}', values: 1 0 1x38}
      - {series: 'pairwatch_gate_info{job="j",instance="a",gate="done",release="v1"}', values: 1x40}
      - {series: 'pairwatch_gate_release_timestamp_seconds{job="j",instance="a",gate="done"}', values: 0x40}
      - {series: 'pairwatch_gate_decision{job="j",instance="a",gate="done",decision="pass"}', values: 0 1 0x38}
      - {series: 'pairwatch_check_info{job="j",instance="a",monitor="held.a",gate="held"}', values: 1x40}
      - {series: 'pairwatch_doubt{job="j",instance="a",monitor="held.a",kind="loss"}', values: _x3 1x37}
      - {series: 'pairwatch_check_info{job="j",instance="a",monitor="held.b",gate="held"}', values: 1x40}
      - {series: 'pairwatch_doubt{job="j",instance="a",monitor="held.b",kind="loss"}', values: _x3 1x37}
      - {series: 'pairwatch_check_info{job="j",instance="a",monitor="done.a",gate="done"}', values: 1x40}
      - {series: 'pairwatch_doubt{job="j",instance="a",monitor="done.a",kind="split"}', values: _x3 1x37}
    promql_expr_test:
      - expr: *minutes
        eval_time: 40m
        exp_samples:
          - {labels: '{alertname="PairwatchGateUndecided",job="j",gate="held",release="v1"}', value: 11}
          - {labels: '{alertname="PairwatchArmLosesRecords",job="j",monitor="held"}', value: 36}

  - name: each doubt has one alert
    interval: 1m
    input_series:
      - *here
      - {series: 'pairwatch_doubt{job="j",instance="a",monitor="loss",kind="loss"}', values: 1x20}
      - {series: 'pairwatch_doubt{job="j",instance="a",monitor="split",kind="split"}', values: 1x20}
      - {series: 'pairwatch_doubt{job="j",instance="a",monitor="keys",kind="keys"}', values: 1x20}
      - {series: 'pairwatch_doubt{job="j",instance="a",monitor="drift",kind="drift"}', values: 1x20}
      - {series: 'pairwatch_doubt{job="j",instance="a",monitor="recent",kind="recent"}', values: 1x20}
      - {series: 'pairwatch_doubt{job="j",instance="a",monitor="dependence",kind="dependence"}', values: 1x20}
      - {series: 'pairwatch_dependent{job="j",instance="a",monitor="drift"}', values: 1x20}
      - {series: 'pairwatch_dependent{job="j",instance="a",monitor="dependence"}', values: 1x20}
    promql_expr_test:
      - expr: *minutes
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="PairwatchArmLosesRecords",job="j",monitor="loss"}', value: 19}
          - {labels: '{alertname="PairwatchSplitMismatch",job="j",monitor="split"}', value: 19}
          - {labels: '{alertname="PairwatchKeysRepeat",job="j",monitor="keys"}', value: 6}
          - {labels: '{alertname="PairwatchDrifting",job="j",monitor="drift"}', value: 6}
          - {labels: '{alertname="PairwatchInDoubt",job="j",monitor="recent"}', value: 6}
          - {labels: '{alertname="PairwatchDependent",job="j",monitor="dependence"}', value: 6}

  - name: a stall on any replica alerts at the first evaluation that sees it
    interval: 1m
    input_series:
      - *here
      - {series: 'pairwatch_topic_stalled{job="j",instance="a",topic="t"}', values: 0x2}
      - {series: 'pairwatch_topic_stalled{job="j",instance="b",topic="t"}', values: 0 0 1}
    promql_expr_test:
      - expr: *minutes
        eval_time: 2m
        exp_samples:
          - {labels: '{alertname="PairwatchStalled",job="j",topic="t"}', value: 1}
