# Each runbook is a section of docs/monitoring.md.
groups:
  - name: viewlog
    rules:
      - alert: ViewlogNoBrokerReady
        expr: absent(viewlog_ready == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No broker is ready, or Prometheus reaches none"
          runbook: docs/monitoring.md#viewlognobrokerready

      - alert: ViewlogScrapeFailing
        expr: up{job=~"viewlog.*"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Prometheus cannot scrape {{ $labels.instance }} for {{ $labels.job }}"
          runbook: docs/monitoring.md#viewlogscrapefailing

      - alert: ViewlogBrokerDown
        expr: min by (job) (viewlog_brokers_down and viewlog_ready == 1) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} of the brokers of {{ $labels.job }} are down"
          runbook: docs/monitoring.md#viewlogbrokerdown

      - alert: ViewlogBrokerNotReady
        expr: viewlog_ready == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} runs but is not ready"
          runbook: docs/monitoring.md#viewlogbrokernotready

      - alert: ViewlogMetadataOffline
        expr: max by (job) (viewlog_metadata_has_primary) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The metadata of {{ $labels.job }} has no primary"
          runbook: docs/monitoring.md#viewlogmetadataoffline

      - alert: ViewlogPartitionsOffline
        expr: min by (job) (viewlog_offline_partitions and viewlog_ready == 1) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} partitions of {{ $labels.job }} have no primary"
          runbook: docs/monitoring.md#viewlogpartitionsoffline

      - alert: ViewlogUnderReplicated
        expr: sum by (job) (viewlog_under_replicated_partitions) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} partitions of {{ $labels.job }} have replicas out of sync"
          runbook: docs/monitoring.md#viewlogunderreplicated

      - alert: ViewlogReplicasRecovering
        expr: viewlog_recovering_replicas > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} replicas on {{ $labels.instance }} have no vote yet"
          runbook: docs/monitoring.md#viewlogreplicasrecovering

      - alert: ViewlogFrequentViewChanges
        expr: sum by (job) (increase(viewlog_view_changes_total[5m])) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Primaries of {{ $labels.job }} have kept changing for half an hour"
          runbook: docs/monitoring.md#viewlogfrequentviewchanges

      - alert: ViewlogDiskFilling
        expr: |
          predict_linear(viewlog_disk_free_bytes[1h], 4 * 3600) < viewlog_disk_reserve_bytes
          or viewlog_disk_free_bytes < 0.1 * (viewlog_disk_free_bytes + viewlog_log_bytes)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The disk of {{ $labels.instance }} is nine tenths full, or will fill within four hours"
          runbook: docs/monitoring.md#viewlogdiskfilling

      - alert: ViewlogDiskFull
        expr: viewlog_disk_full == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The disk of {{ $labels.instance }} is full"
          runbook: docs/monitoring.md#viewlogdiskfull

      - alert: ViewlogDiskSlow
        expr: |
          viewlog_disk_stalled == 1
          or histogram_quantile(0.99, rate(viewlog_sync_duration_seconds_bucket[5m])) > 0.5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The disk of {{ $labels.instance }} takes over half a second to sync"
          runbook: docs/monitoring.md#viewlogdiskslow

      - alert: ViewlogCommitsSlow
        expr: histogram_quantile(0.99, rate(viewlog_commit_duration_seconds_bucket[5m])) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Writes through {{ $labels.instance }} take over a second to commit"
          runbook: docs/monitoring.md#viewlogcommitsslow

      - alert: ViewlogRequestsFailing
        expr: |
          sum by (job, instance, api) (rate(viewlog_request_errors_total{code=~"UNKNOWN_SERVER_ERROR|REQUEST_TIMED_OUT|KAFKA_STORAGE_ERROR|NOT_ENOUGH_REPLICAS|NOT_ENOUGH_REPLICAS_AFTER_APPEND"}[5m]))
          > 0.01 * sum by (job, instance, api) (rate(viewlog_requests_total[5m]))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over 1% of {{ $labels.api }} requests fail on {{ $labels.instance }}"
          runbook: docs/monitoring.md#viewlogrequestsfailing

      - alert: ViewlogDamageFound
        expr: increase(viewlog_damaged_blocks_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has found damaged blocks on its disk"
          runbook: docs/monitoring.md#viewlogdamagefound

      - alert: ViewlogRepairStuck
        expr: |
          viewlog_repairs_pending > 0
          or increase(viewlog_repair_failures_total[30m]) > 0 unless increase(viewlog_repairs_total[30m]) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} finds no good copy of a damaged block"
          runbook: docs/monitoring.md#viewlogrepairstuck

      - alert: ViewlogTransactionStuck
        expr: viewlog_oldest_open_transaction_seconds > 1200
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A transaction on {{ $labels.instance }} has been open for {{ $value | humanizeDuration }}"
          runbook: docs/monitoring.md#viewlogtransactionstuck

      - alert: ViewlogConnectionsNearLimit
        expr: viewlog_connections > 0.9 * viewlog_connections_limit
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has nine tenths of its connections in use"
          runbook: docs/monitoring.md#viewlogconnectionsnearlimit

      - alert: ViewlogGroupStalled
        expr: |
          kafka_consumergroup_lag > 0
          and changes(kafka_consumergroup_current_offset[10m]) == 0
          and on (job, instance, consumergroup) kafka_consumergroup_members > 0
          and delta(kafka_consumergroup_lag[10m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.consumergroup }} falls behind in {{ $labels.topic }}-{{ $labels.partition }} and commits nothing"
          runbook: docs/monitoring.md#viewloggroupstalled
