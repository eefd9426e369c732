# Prometheus rules, for its `rule_files`. They expect the workers to be scraped as the job dbam-metrics.
groups:
  - name: dbam
    rules:
      - alert: DbamNoWorker
        expr: absent(up{job="dbam-metrics"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No worker answers, so no machine reacts.
      - alert: DbamPartitionStalled
        expr: sum by (machine) (dbam_stalled_partitions) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: A partition cannot go on. `dbam status -m {{ $labels.machine }}` says why.
      - alert: DbamPartitionsKeepMoving
        expr: sum by (machine) (increase(dbam_takeovers_total[5m])) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Partitions of {{ $labels.machine }} have been changing hands for half an hour.
      - alert: DbamStoreSlow
        expr: histogram_quantile(0.99, sum by (le) (rate(dbam_commit_seconds_bucket[5m]))) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: One commit in a hundred waits over half a second for the store.
      - alert: DbamMalformedData
        expr: increase(dbam_malformed_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: The worker at {{ $labels.instance }} has refused a message or a stored value.
