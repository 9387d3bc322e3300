# For `promtool test rules`. Every series is healthy for ten minutes, and then goes bad.
rule_files: [alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="stagedoor"}', values: 1x10 0x80}
      - {series: stagedoor_database_up, values: 1x10 0x80}
      - {series: 'stagedoor_database_failures_total{operation="write"}', values: 0x10 0+5x80}
      - {series: 'stagedoor_responses_total{status="200"}', values: 0+100x91}
      - {series: 'stagedoor_responses_total{status="503"}', values: 0+1x10 10+20x80}
      - {series: 'stagedoor_directory_failing{connection="acme"}', values: 0x10 1x80}
      - {series: 'stagedoor_webhook_backlog{status="failed"}', values: 0x10 1x80}
      - {series: 'stagedoor_mail_backlog{status="queued"}', values: 1x10 2x80}
      - {series: 'stagedoor_certificate_expiry_seconds{owner="idp", sha256="old"}', values: 1000x91}
      - {series: 'stagedoor_certificate_expiry_seconds{owner="idp", sha256="new"}', values: 9000000x10 1000x80}
      - {series: 'stagedoor_token_expiry_seconds{id="1", scope="scim"}', values: 9000000x10 1000x80}
      - {series: stagedoor_counters_up, values: 1x10 0x80}
    promql_expr_test:
      - expr: count(ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples: []
      - expr: count(count by (alertname) (ALERTS{alertstate="firing"}))
        eval_time: 90m
        exp_samples: [{labels: "{}", value: 10}]
