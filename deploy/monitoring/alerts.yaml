# Prometheus alert rules. docs/monitoring.md says what to scrape. Every coordinator, and the elected agency process,
# reports the zutano_cluster_* figures, hence the max. If one Prometheus watches several clusters, label each `cluster`.
groups:
  - name: zutano-availability
    rules:
      - alert: ZutanoShardsLeaderless
        expr: max by (cluster) (zutano_cluster_shards_leaderless) > 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} shards have no leader"
          description: They serve nothing until a server with an in-sync copy is back. See `zutano cluster status`.
      - alert: ZutanoShardsUnderReplicated
        expr: max by (cluster) (zutano_cluster_shards_under_replicated) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} shards have too few copies in sync"
          description: A copy is slow to catch up, or there is no DB server left to make one on.
      - alert: ZutanoServerFailed
        expr: max by (cluster, role) (zutano_cluster_servers{role="dbserver", status="failed"}) > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} servers of the role {{ $labels.role }} have failed"
          description: Start them again, or take them out with `zutano cluster remove`.
      # A coordinator that is replaced at a new address, as in a rolling update, counts as failed for an hour. So this
      # counts those that are up, and takes the median as usual, which the extra one of an update does not raise.
      - alert: ZutanoCoordinatorsMissing
        expr: >-
          max by (cluster) (zutano_cluster_servers{role="coordinator", status="up"})
          < quantile_over_time(0.5, max by (cluster) (zutano_cluster_servers{role="coordinator", status="up"})[2h:1m])
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Only {{ $value }} coordinators are up, which is fewer than usual"
          description: Start them again. If fewer are wanted, this ends within an hour.
      - alert: ZutanoAgencyUnreachable
        expr: zutano_agency_silence_seconds > 30
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not hear from the agency"
          description: Healthy shards go on serving, but there is no failover and no schema change. Check etcd too.
      - alert: ZutanoServerNotReady
        expr: zutano_ready == 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is not ready"
          description: Its /ready says why.
      - alert: ZutanoReplicationLag
        expr: zutano_replication_lag_seconds > 30
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.follower }} is {{ $value | humanizeDuration }} behind {{ $labels.instance }}"
          description: Until it has caught up, it cannot take over.

  - name: zutano-load
    rules:
      - alert: ZutanoOverloaded
        expr: rate(zutano_http_refusals_total[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} refuses requests at {{ $labels.limit }}"
          description: Add servers of the role whose queue time is long, or send less.
      - alert: ZutanoServerErrors
        expr: >-
          sum by (instance) (rate(zutano_http_responses_total{status=~"50[034]"}[5m]))
          / sum by (instance) (rate(zutano_http_responses_total[5m])) > 0.05
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value | humanizePercentage }} of the replies of {{ $labels.instance }} are server errors"
          description: zutano_http_errors_total says which.
      - alert: ZutanoDocumentsSlow
        expr: >-
          histogram_quantile(0.99, sum by (instance, le)
          (rate(zutano_http_request_duration_seconds_bucket{route="GET /_api/document/:collection/:key"}[5m]))) > 0.5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "One point read in 100 on {{ $labels.instance }} takes {{ $value | humanizeDuration }} or more"
          description: Look at the event-loop delay of each server, and at the disks.
      - alert: ZutanoEventLoopDelay
        expr: nodejs_eventloop_lag_p99_seconds > 0.5 and on (instance) zutano_info
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The event loop of {{ $labels.instance }} runs {{ $value | humanizeDuration }} late"
          description: A server that is silent for 2.5 s is taken for failed. Check whether its CPU is throttled.
      - alert: ZutanoConflicts
        expr: sum by (cluster, kind) (rate(zutano_conflicts_total[5m])) > 50
        for: 15m
        labels: { severity: info }
        annotations:
          summary: "{{ $value | humanize }} conflicts a second of the kind {{ $labels.kind }}"
          description: Many transactions want the same documents.

  - name: zutano-resources
    rules:
      - alert: ZutanoDiskFilling
        expr: zutano_disk_free_bytes / zutano_disk_size_bytes < 0.15
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value | humanizePercentage }} of the disk of {{ $labels.instance }} is free"
          description: A DB server whose disk is full stops.
      - alert: ZutanoWritesStalled
        expr: >-
          zutano_rocksdb_writes_stopped > 0 or zutano_rocksdb_delayed_write_rate_bytes > 0
          or increase(zutano_rocksdb_write_stalls_total[2m]) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "RocksDB holds back writes on {{ $labels.instance }}"
          description: Its disk does not keep up with flushes and compactions.
      - alert: ZutanoDamageFound
        # A server that meets damage as it starts has counted it before the first scrape.
        expr: >-
          increase(zutano_damage_found_total[1h]) > 0
          or (zutano_damage_found_total > 0 and on (instance) time() - process_start_time_seconds < 3600)
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has found damaged data"
          description: The cluster mends it, but the disk or the memory may be failing. The server's log says where it was.
      - alert: ZutanoDocumentsSetAside
        expr: zutano_set_aside_files > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} may hold acknowledged writes that the cluster lacks"
          description: The agency's store was rolled back. Import what is missing from set-aside/ in its data directory, and delete the files.
      - alert: ZutanoCopyDamaged
        expr: zutano_damaged_copies > 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} damaged copies on {{ $labels.instance }} are not being rebuilt"
          description: No sound copy is in sync. See `zutano cluster verify`.
      - alert: ZutanoScrubBehind
        expr: zutano_scrub_age_seconds > 14 * 86400
        labels: { severity: info }
        annotations:
          summary: "The copies that {{ $labels.instance }} leads were last all compared {{ $value | humanizeDuration }} ago"
          description: Raise --scrub.rate.
      - alert: ZutanoMemoryHigh
        expr: process_resident_memory_bytes / on (instance) zutano_memory_limit_bytes > 0.95
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} uses {{ $value | humanizePercentage }} of --memory"
          description: Give it more, or move shards off it.
