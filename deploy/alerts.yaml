# Prometheus rules about the services themselves. Alerts about estimates go in the pipeline file.
groups:
  - name: streamgauge
    rules:
      - alert: StreamgaugeNotReady
        expr: streamgauge_ready == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} of {{ $labels.pipeline }} cannot work. Its /readyz says why."

      - alert: StreamgaugeNoPublisher
        expr: |
          max by (pipeline) (max_over_time(streamgauge_ready[1d]))
            unless max by (pipeline) (streamgauge_publisher_active) == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Nothing publishes the estimates of {{ $labels.pipeline }}."

      - alert: StreamgaugePartitionSilent
        expr: max by (pipeline, topic) (streamgauge_partition_silence_seconds) > 60
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "No worker reports on a partition of {{ $labels.topic }}."

      - alert: StreamgaugeCheckpointStale
        expr: max by (pipeline) (streamgauge_checkpoint_age_seconds) > 120
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "A worker of {{ $labels.pipeline }} cannot commit."

      - alert: StreamgaugeLagGrowing
        expr: |
          sum by (pipeline) (streamgauge_lag_records) > 100000
            and sum by (pipeline) (streamgauge_lag_records)
              > sum by (pipeline) (streamgauge_lag_records offset 5m)
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.pipeline }} is falling behind. Add workers, or partitions."

      - alert: StreamgaugeRejecting
        expr: |
          sum by (pipeline) (rate(streamgauge_events_rejected_total[5m]))
            > 0.01 * sum by (pipeline) (rate(streamgauge_records_read_total[5m]))
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.pipeline }} rejects over 1% of its records. See streamgauge rejected."

      - alert: StreamgaugeLateEvents
        expr: |
          sum by (pipeline) (rate(streamgauge_events_late_total[5m]))
            > 0.01 * sum by (pipeline) (rate(streamgauge_records_read_total[5m]))
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Over 1% of the events of {{ $labels.pipeline }} miss their windows. Raise input.lateness."

      - alert: StreamgaugeWatermarkStalled
        # It may stand still for want of newer events. Every other reason holds rows back.
        expr: |
          max by (pipeline) (streamgauge_watermark_held{reason!~"events|quiet"})
            unless max by (pipeline) (delta(streamgauge_watermark_seconds[5m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The watermark of {{ $labels.pipeline }} stands still. /v1/status says which partition holds it, and why."

      - alert: StreamgaugeTableLosingEvents
        expr: max by (pipeline, table) (increase(streamgauge_table_events_lost_total[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "Events came for periods that the table {{ $labels.table }} no longer keeps. Raise its keep."

      - alert: StreamgaugeTableRefusingGroups
        expr: max by (pipeline, table) (increase(streamgauge_table_events_refused_total[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "The table {{ $labels.table }} leaves out the events of some groups. Raise its max_groups."

      - alert: StreamgaugeBoundsDoubtful
        # A top list of values that are close together is uncertain for good, and its bounds hold.
        expr: max by (pipeline, query, code) (streamgauge_warning{code!="uncertain_ranking"}) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Snapshots of {{ $labels.query }} carry the warning {{ $labels.code }}."
