# For `promtool test rules`: each alert fires for the one series that deserves it.
rule_files: [../../config/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="rejuvd"}', values: 0x10 }
      - { series: 'up{job="other"}', values: 0x10 }
      - { series: rejuvd_log_failing, values: 1x10 }
      - { series: 'rejuvd_alarm{process="bad"}', values: 1x10 }
      - { series: 'rejuvd_alarm{process="good"}', values: 0x10 }
      - { series: 'rejuvd_state{process="bad",state="failed"}', values: 1x10 }
      - { series: 'rejuvd_state{process="good",state="failed"}', values: 0x10 }
      - { series: 'rejuvd_runs_total{process="bad",outcome="failed"}', values: 0+1x10 }
      - { series: 'rejuvd_runs_total{process="good",outcome="failed"}', values: 50x10 }
      - { series: 'rejuvd_runs_total{process="good",outcome="rejuvenated"}', values: 0+1x10 }
      - { series: 'rejuvd_deferred_seconds{process="bad",gate="veto"}', values: 4000x10 }
      - { series: 'rejuvd_deferred_seconds{process="good",gate="observe"}', values: 4000x10 }
      - { series: 'rejuvd_forecast_left_seconds{process="bad",reading="memory"}', values: 900x10 }
      - { series: 'rejuvd_forecast_left_seconds{process="good",reading="fds"}', values: 9000x10 }
    promql_expr_test:
      - expr: count by (alertname, process) (ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples:
          - { labels: '{alertname="RejuvdDown"}', value: 1 }
          - { labels: '{alertname="RejuvdLogFailing"}', value: 1 }
          - { labels: '{alertname="RejuvdAlarm",process="bad"}', value: 1 }
          - { labels: '{alertname="RejuvdProcessDown",process="bad"}', value: 1 }
          - { labels: '{alertname="RejuvdRepeatedFailures",process="bad"}', value: 1 }
          - { labels: '{alertname="RejuvdRestartHeldBack",process="bad"}', value: 1 }
          - { labels: '{alertname="RejuvdLimitNear",process="bad"}', value: 1 }
