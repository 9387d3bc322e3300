# Prometheus rules, for a scrape job named "stagedoor".
groups:
  - name: stagedoor
    rules:
      - alert: StagedoorDown
        expr: up{job="stagedoor"} == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "A replica does not answer, or refuses the scrape's token."}
      - alert: StagedoorDatabaseDown
        expr: stagedoor_database_up == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "A replica cannot reach the database, so it admits no one."}
      - alert: StagedoorWritesFailing
        expr: increase(stagedoor_database_failures_total{operation="write"}[5m]) > 3
        labels: {severity: critical}
        annotations: {summary: "The database refuses writes, so no one can sign in or be disabled."}
      - alert: StagedoorServerErrors
        expr: >-
          sum by (job) (rate(stagedoor_responses_total{status=~"5.."}[5m]))
          / sum by (job) (rate(stagedoor_responses_total[5m])) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "Over 5% of answers are server errors."}
      - alert: StagedoorDirectoryFailing
        expr: max by (connection) (stagedoor_directory_failing) == 1
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "A SCIM directory is refused, so its leavers keep their access."}
      - alert: StagedoorWebhooksUndelivered
        expr: max(stagedoor_webhook_backlog{status="failed"}) > 0
        labels: {severity: warning}
        annotations: {summary: "Webhooks were given up on, so a receiver's copy may be wrong."}
      - alert: StagedoorMailUndelivered
        expr: max by (status) (stagedoor_mail_backlog) > 0
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "Mail has been waiting for an hour."}
      - alert: StagedoorCertificateExpiring
        # By the latest, since an old certificate stays listed during a rollover.
        expr: max by (owner, connection) (stagedoor_certificate_expiry_seconds) < 14 * 86400
        labels: {severity: warning}
        annotations: {summary: "A certificate expires within 14 days."}
      - alert: StagedoorTokenExpiring
        expr: min by (id, scope) (stagedoor_token_expiry_seconds) < 14 * 86400
        labels: {severity: warning}
        annotations: {summary: "An API token expires within 14 days, and has no replacement."}
      - alert: StagedoorCountersLost
        expr: stagedoor_counters_up == 0
        labels: {severity: warning}
        annotations: {summary: "A replica cannot store its counts. Restart it."}
