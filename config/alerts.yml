# Example alert rules for rejuvd's metrics. They assume a scrape job named `rejuvd`.
groups:
  - name: rejuvd
    rules:
      - alert: RejuvdDown
        expr: up{job="rejuvd"} == 0
        for: 5m
        annotations:
          summary: rejuvd does not answer, so planned restarts may not be made
      - alert: RejuvdLogFailing
        expr: rejuvd_log_failing == 1
        for: 5m
        annotations:
          summary: rejuvd cannot write its event log, so planned restarts wait
      - alert: RejuvdAlarm
        expr: rejuvd_alarm == 1
        for: 5m
        annotations:
          summary: "{{ $labels.process }} needs a person: see rejuvd status"
      - alert: RejuvdProcessDown
        expr: rejuvd_state{state="failed"} == 1
        for: 5m
        annotations:
          summary: "{{ $labels.process }} has failed, and nothing has started it again"
      - alert: RejuvdRepeatedFailures
        expr: increase(rejuvd_runs_total{outcome="failed"}[1h]) >= 3
        annotations:
          summary: "{{ $labels.process }} keeps failing: see rejuvd log"
      - alert: RejuvdRestartHeldBack
        expr: |
          rejuvd_deferred_seconds{gate!~"observe|paused|window|overdue|high_start"} > 3600
        annotations:
          summary: "The restart of {{ $labels.process }} is held back: see rejuvd explain"
      - alert: RejuvdLimitNear
        expr: rejuvd_forecast_left_seconds < 3600
        for: 5m
        annotations:
          summary: "{{ $labels.process }} reaches its {{ $labels.reading }} limit within an hour"
