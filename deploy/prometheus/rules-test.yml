# promtool test rules rules-test.yml. In each case one engine is sick, and one is just short of the alert.
rule_files: [rules.yml]
evaluation_interval: 1m
tests:
  - name: GridcastDown
    interval: 1m
    input_series:
      - {series: 'up{instance="sick",job="gridcast"}', values: "0x5"}
      - {series: 'up{instance="sound",job="gridcast"}', values: "1 0 0 1 1"}
    alert_rule_test:
      - {alertname: GridcastDown, eval_time: 1m, exp_alerts: []}
      - alertname: GridcastDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {instance: sick, job: gridcast, severity: critical}
            exp_annotations: {summary: "The engine does not answer"}

  - name: GridcastNotReady
    interval: 1m
    input_series:
      - {series: 'gridcast_ready{instance="sick"}', values: "0x9"}
      - {series: 'gridcast_ready{instance="sound"}', values: "0x3 1x5"}
    alert_rule_test:
      - {alertname: GridcastNotReady, eval_time: 4m, exp_alerts: []}
      - alertname: GridcastNotReady
        eval_time: 6m
        exp_alerts:
          - exp_labels: {instance: sick, severity: critical}
            exp_annotations: {summary: "The engine is recovering, or waits for a server"}

  - name: GridcastMqttNotPublishing
    interval: 1m
    input_series:
      - {series: 'gridcast_mqtt_up{instance="sick",role="forecasts"}', values: "0x9"}
      - {series: 'gridcast_mqtt_up{instance="sound",role="forecasts"}', values: "0x3 1x5"}
    alert_rule_test:
      - {alertname: GridcastMqttNotPublishing, eval_time: 4m, exp_alerts: []}
      - alertname: GridcastMqttNotPublishing
        eval_time: 6m
        exp_alerts:
          - exp_labels: {instance: sick, role: forecasts, severity: warning}
            exp_annotations: {summary: "Forecasts do not reach the MQTT broker"}

  - name: GridcastShardsRestarting
    interval: 1m
    input_series:
      - {series: 'gridcast_shard_restarts_total{instance="sick"}', values: "0+1x30"}
      - {series: 'gridcast_shard_restarts_total{instance="sound"}', values: "0 2x30"}
    alert_rule_test:
      - {alertname: GridcastShardsRestarting, eval_time: 3m, exp_alerts: []}
      - alertname: GridcastShardsRestarting
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: sick, severity: warning}
            exp_annotations: {summary: "Shards keep being replaced"}

  - name: GridcastLagging
    interval: 1m
    input_series:
      - {series: 'gridcast_lag_seconds{instance="sick",partition="0"}', values: "70+10x9"}
      - {series: 'gridcast_lag_seconds{instance="sound",partition="0"}', values: "50x9"}
    alert_rule_test:
      - {alertname: GridcastLagging, eval_time: 4m, exp_alerts: []}
      - alertname: GridcastLagging
        eval_time: 8m
        exp_alerts:
          - exp_labels: {instance: sick, severity: critical}
            exp_annotations: {summary: "Ticks wait over a minute to be read"}

  - name: GridcastStalled
    interval: 1m
    input_series:
      - {series: 'gridcast_stalled_seconds{instance="sick",topic="ticks",partition="0"}', values: "0+60x9"}
      - {series: 'gridcast_stalled_seconds{instance="sound",topic="ticks",partition="0"}', values: "55x9"}
    alert_rule_test:
      - {alertname: GridcastStalled, eval_time: 2m, exp_alerts: []}
      - alertname: GridcastStalled
        eval_time: 4m
        exp_alerts:
          - exp_labels: {instance: sick, topic: ticks, partition: "0", severity: critical}
            exp_annotations: {summary: "Nothing is committed on partition 0 of ticks"}

  - name: GridcastQuarantined
    interval: 1m
    input_series:
      - {series: 'gridcast_health_reason{instance="sick",stream="hub",reason="quarantined"}', values: "_ _ 1x5"}
      - {series: 'gridcast_health_reason{instance="sound",stream="hub",reason="gap"}', values: "1x7"}
    alert_rule_test:
      - {alertname: GridcastQuarantined, eval_time: 1m, exp_alerts: []}
      - alertname: GridcastQuarantined
        eval_time: 3m
        exp_alerts:
          - exp_labels: {instance: sick, stream: hub, reason: quarantined, severity: critical}
            exp_annotations: {summary: "hub is in quarantine, and issues nothing"}

  - name: GridcastReloadRefused
    interval: 1m
    input_series:
      - {series: 'gridcast_reloads_total{instance="sick",outcome="refused"}', values: "0 0 1x5"}
      - {series: 'gridcast_reloads_total{instance="sound",outcome="applied"}', values: "0 0 1x5"}
    alert_rule_test:
      - {alertname: GridcastReloadRefused, eval_time: 1m, exp_alerts: []}
      - alertname: GridcastReloadRefused
        eval_time: 3m
        exp_alerts:
          - exp_labels: {instance: sick, outcome: refused, severity: warning}
            exp_annotations: {summary: "A changed configuration was refused"}

  - name: GridcastArchiveBehind
    interval: 1m
    input_series:
      - {series: 'gridcast_archive_lag_seconds{instance="sick"}', values: "610+60x9"}
      - {series: 'gridcast_archive_lag_seconds{instance="sound"}', values: "590x9"}
    alert_rule_test:
      - {alertname: GridcastArchiveBehind, eval_time: 4m, exp_alerts: []}
      - alertname: GridcastArchiveBehind
        eval_time: 6m
        exp_alerts:
          - exp_labels: {instance: sick, severity: warning}
            exp_annotations: {summary: "The archive is over ten minutes behind"}

  - name: GridcastSlow
    interval: 1m
    input_series:
      - {series: 'gridcast_latency_seconds_bucket{instance="sick",le="10.0"}', values: "0+90x30"}
      - {series: 'gridcast_latency_seconds_bucket{instance="sound",le="10.0"}', values: "0+100x30"}
      - {series: 'gridcast_latency_seconds_bucket{instance="sick",le="30.0"}', values: "0+100x30"}
      - {series: 'gridcast_latency_seconds_bucket{instance="sound",le="30.0"}', values: "0+100x30"}
      - {series: 'gridcast_latency_seconds_bucket{instance="sick",le="+Inf"}', values: "0+100x30"}
      - {series: 'gridcast_latency_seconds_bucket{instance="sound",le="+Inf"}', values: "0+100x30"}
    alert_rule_test:
      - {alertname: GridcastSlow, eval_time: 15m, exp_alerts: []}
      - alertname: GridcastSlow
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: sick, severity: warning}
            exp_annotations: {summary: "Forecasts take over ten seconds"}

  - name: GridcastStreamsStale
    interval: 1m
    input_series:
      - {series: 'gridcast_streams{instance="sick",status="stale"}', values: "3x9"}
      - {series: 'gridcast_streams{instance="sound",status="stale"}', values: "0x9"}
      - {series: 'gridcast_streams{instance="sick",status="ok"}', values: "7x9"}
      - {series: 'gridcast_streams{instance="sound",status="ok"}', values: "9x9"}
    alert_rule_test:
      - {alertname: GridcastStreamsStale, eval_time: 4m, exp_alerts: []}
      - alertname: GridcastStreamsStale
        eval_time: 6m
        exp_alerts:
          - exp_labels: {instance: sick, severity: warning}
            exp_annotations: {summary: "3 streams have no current forecast"}

  - name: GridcastDrift
    interval: 1m
    input_series:
      - {series: 'gridcast_alarm{instance="sick",stream="hub",alarm="skill"}', values: "_ _ 1x4"}
      - {series: 'gridcast_alarm{instance="sound",stream="hub",alarm="skill"}', values: "_ _ 1 stale"}
    alert_rule_test:
      - {alertname: GridcastDrift, eval_time: 1m, exp_alerts: []}
      - alertname: GridcastDrift
        eval_time: 4m
        exp_alerts:
          - exp_labels: {instance: sick, stream: hub, alarm: skill, severity: warning}
            exp_annotations: {summary: "hub has a skill alarm"}

  - name: GridcastStreamSilent
    interval: 1m
    input_series:
      - {series: 'gridcast_health_reason{instance="sick",stream="hub",reason="no_ticks"}', values: "1x6"}
      - {series: 'gridcast_health_reason{instance="sick",stream="roof",reason="silent"}', values: "1x6"}
      - {series: 'gridcast_health_reason{instance="sound",stream="hub",reason="ticks_behind"}', values: "1x3 stale"}
    alert_rule_test:
      - alertname: GridcastStreamSilent
        eval_time: 6m
        exp_alerts:
          - exp_labels: {instance: sick, stream: hub, reason: no_ticks, severity: warning}
            exp_annotations: {summary: "hub has no current ticks (no_ticks)"}
          - exp_labels: {instance: sick, stream: roof, reason: silent, severity: warning}
            exp_annotations: {summary: "roof has no current ticks (silent)"}

  - name: A standby is not expected to be ready
    interval: 1m
    input_series:
      - {series: 'gridcast_ready{instance="second"}', values: "0x10"}
      - {series: 'gridcast_standby{instance="second"}', values: "1x10"}
    alert_rule_test:
      - {alertname: GridcastNotReady, eval_time: 9m, exp_alerts: []}

  - name: GridcastTicksLate
    interval: 1m
    input_series:
      - {series: 'gridcast_health_reason{instance="sick",stream="hub",reason="late_ticks"}', values: "1x6"}
      - {series: 'gridcast_health_reason{instance="sound",stream="hub",reason="late_ticks"}', values: "1x3 stale"}
      - {series: 'gridcast_health_reason{instance="sound",stream="hub",reason="gap"}', values: "1x6"}
    alert_rule_test:
      - {alertname: GridcastTicksLate, eval_time: 4m, exp_alerts: []}
      - alertname: GridcastTicksLate
        eval_time: 6m
        exp_alerts:
          - exp_labels: {instance: sick, stream: hub, reason: late_ticks, severity: critical}
            exp_annotations: {summary: "hub drops nearly all its ticks as late"}

  - name: GridcastSkillPoor
    interval: 1m
    input_series:
      - {series: 'gridcast_health_reason{instance="sick",stream="hub",reason="poor_skill"}', values: "1x61"}
      - {series: 'gridcast_health_reason{instance="sound",stream="hub",reason="poor_skill"}', values: "1x50 stale"}
      - {series: 'gridcast_health_reason{instance="sound",stream="hub",reason="gap"}', values: "1x61"}
    alert_rule_test:
      - {alertname: GridcastSkillPoor, eval_time: 59m, exp_alerts: []}
      - alertname: GridcastSkillPoor
        eval_time: 61m
        exp_alerts:
          - exp_labels: {instance: sick, stream: hub, reason: poor_skill, severity: warning}
            exp_annotations: {summary: "hub is forecast far worse than by its reference"}

  - name: GridcastCoverageLow
    interval: 1m
    input_series:
      - {series: 'gridcast_ace{instance="sick",stream="hub",coverage="90"}', values: "-0.08x80"}
      - {series: 'gridcast_ace{instance="sound",stream="hub",coverage="90"}', values: "-0.08x80"}
      - {series: 'gridcast_outcomes{instance="sick",stream="hub"}', values: "5000x80"}
      - {series: 'gridcast_outcomes{instance="sound",stream="hub"}', values: "200x80"}
    alert_rule_test:
      - {alertname: GridcastCoverageLow, eval_time: 50m, exp_alerts: []}
      - alertname: GridcastCoverageLow
        eval_time: 70m
        exp_alerts:
          - exp_labels: {instance: sick, stream: hub, coverage: "90", severity: critical}
            exp_annotations: {summary: "The 90% interval of hub holds under 85% of outcomes"}

  - name: GridcastRefitsFailing
    interval: 1m
    input_series:
      - {series: 'gridcast_refits_total{instance="sick",outcome="failed"}', values: "0+1x30"}
      - {series: 'gridcast_refits_total{instance="sound",outcome="failed"}', values: "0+1x30"}
      - {series: 'gridcast_refits_total{instance="sick",outcome="promoted"}', values: "0+2x30"}
      - {series: 'gridcast_refits_total{instance="sound",outcome="promoted"}', values: "0+20x30"}
    alert_rule_test:
      - {alertname: GridcastRefitsFailing, eval_time: 1m, exp_alerts: []}
      - alertname: GridcastRefitsFailing
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: sick, severity: warning}
            exp_annotations: {summary: "Over a tenth of refits fail or come late"}

  - name: GridcastTicksDropped
    interval: 1m
    input_series:
      - {series: 'gridcast_rejects_total{instance="sick",code="malformed"}', values: "0+6x30"}
      - {series: 'gridcast_rejects_total{instance="sound",code="malformed"}', values: "0+6x30"}
      - {series: 'gridcast_ticks_total{instance="sick",outcome="late"}', values: "0+6x30"}
      - {series: 'gridcast_ticks_total{instance="sound",outcome="late"}', values: "0x30"}
      - {series: 'gridcast_ticks_total{instance="sick",outcome="accepted"}', values: "0+1000x30"}
      - {series: 'gridcast_ticks_total{instance="sound",outcome="accepted"}', values: "0+1000x30"}
    alert_rule_test:
      - {alertname: GridcastTicksDropped, eval_time: 10m, exp_alerts: []}
      - alertname: GridcastTicksDropped
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: sick, severity: warning}
            exp_annotations: {summary: "Over 1% of ticks are rejected or late"}

  - name: the fleet's coverage weighs streams by their outcomes
    interval: 1m
    input_series:
      - {series: 'gridcast_picp{instance="a",stream="old",coverage="90"}', values: "1x2"}
      - {series: 'gridcast_picp{instance="a",stream="new",coverage="90"}', values: "0.5x2"}
      - {series: 'gridcast_outcomes{instance="a",stream="old"}', values: "300x2"}
      - {series: 'gridcast_outcomes{instance="a",stream="new"}', values: "100x2"}
    promql_expr_test:
      - expr: coverage:gridcast_picp:weighted
        eval_time: 1m
        exp_samples:
          - {labels: 'coverage:gridcast_picp:weighted{instance="a",coverage="90"}', value: 0.875}
