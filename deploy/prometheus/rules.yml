# docs/runbook.md has an entry for each alert. The scrape job must be called gridcast.
groups:
  - name: gridcast-recording
    rules:
      - record: outcome:gridcast_ticks:rate10m
        expr: sum by (instance, outcome) (rate(gridcast_ticks_total[10m]))
      - record: instance:gridcast_latency_seconds:p99_15m
        expr: histogram_quantile(0.99, sum by (instance, le) (rate(gridcast_latency_seconds_bucket[15m])))
      - record: coverage:gridcast_picp:weighted
        expr: |
          sum by (instance, coverage) (gridcast_picp * on (instance, stream) group_left gridcast_outcomes)
          / on (instance) group_left sum by (instance) (gridcast_outcomes)

  - name: gridcast-alerts
    rules:
      - alert: GridcastDown
        expr: up{job="gridcast"} == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "The engine does not answer"}
      - alert: GridcastNotReady
        expr: gridcast_ready == 0 unless gridcast_standby == 1
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "The engine is recovering, or waits for a server"}
      - alert: GridcastMqttNotPublishing
        expr: gridcast_mqtt_up{role="forecasts"} == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Forecasts do not reach the MQTT broker"}
      - alert: GridcastShardsRestarting
        expr: increase(gridcast_shard_restarts_total[30m]) > 5
        labels: {severity: warning}
        annotations: {summary: "Shards keep being replaced"}
      - alert: GridcastLagging
        expr: max by (instance) (gridcast_lag_seconds) > 60
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "Ticks wait over a minute to be read"}
      - alert: GridcastStalled
        expr: gridcast_stalled_seconds > 60
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "Nothing is committed on partition {{ $labels.partition }} of {{ $labels.topic }}"}
      - alert: GridcastQuarantined
        expr: gridcast_health_reason{reason="quarantined"} == 1
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.stream }} is in quarantine, and issues nothing"}
      - alert: GridcastReloadRefused
        expr: increase(gridcast_reloads_total{outcome="refused"}[1h]) > 0
        labels: {severity: warning}
        annotations: {summary: "A changed configuration was refused"}
      - alert: GridcastArchiveBehind
        expr: gridcast_archive_lag_seconds > 600
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The archive is over ten minutes behind"}
      - alert: GridcastSlow
        expr: instance:gridcast_latency_seconds:p99_15m > 10
        for: 20m
        labels: {severity: warning}
        annotations: {summary: "Forecasts take over ten seconds"}
      - alert: GridcastStreamsStale
        expr: sum by (instance) (gridcast_streams{status="stale"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $value }} streams have no current forecast"}
      - alert: GridcastStreamSilent
        expr: gridcast_health_reason{reason=~"no_ticks|silent|ticks_behind"} == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.stream }} has no current ticks ({{ $labels.reason }})"}
      - alert: GridcastDrift
        expr: gridcast_alarm == 1
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.stream }} has a {{ $labels.alarm }} alarm"}
      - alert: GridcastTicksLate
        expr: gridcast_health_reason{reason="late_ticks"} == 1
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.stream }} drops nearly all its ticks as late"}
      - alert: GridcastSkillPoor
        expr: gridcast_health_reason{reason="poor_skill"} == 1
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.stream }} is forecast far worse than by its reference"}
      - alert: GridcastCoverageLow
        expr: gridcast_ace{coverage="90"} < -0.05 and on (instance, stream) gridcast_outcomes > 1000
        for: 1h
        labels: {severity: critical}
        annotations: {summary: "The 90% interval of {{ $labels.stream }} holds under 85% of outcomes"}
      - alert: GridcastRefitsFailing
        expr: |
          sum by (instance) (increase(gridcast_refits_total{outcome=~"failed|overdue"}[6h])) > 2
          and sum by (instance) (increase(gridcast_refits_total{outcome=~"failed|overdue"}[6h]))
          > 0.1 * sum by (instance) (increase(gridcast_refits_total[6h]))
        labels: {severity: warning}
        annotations: {summary: "Over a tenth of refits fail or come late"}
      - alert: GridcastTicksDropped
        expr: |
          sum by (instance) (rate(gridcast_rejects_total[10m]))
          + sum by (instance) (outcome:gridcast_ticks:rate10m{outcome=~"late|overflow"})
          > 0.01 * sum by (instance) (outcome:gridcast_ticks:rate10m{outcome="accepted"})
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "Over 1% of ticks are rejected or late"}
