# Every API process gives the same figures for networks and workers, so the rules take `max`, never `sum`.
groups:
  - name: ssp
    rules:
      - alert: SspApiDown
        expr: max(up{job="ssp"}) == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "No API answers, so a reclaim cannot be reported."}
      - alert: SspStoreDown
        expr: min(ssp_store_up) == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "Redis is away or takes no writes."}
      - alert: SspNoWorker
        expr: max(ssp_workers) == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "No worker is alive, so nothing is re-planned."}
      - alert: SspSolveFailing
        expr: max by (network) (ssp_failing) == 1
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "Solves of {{ $labels.network }} fail. Its status has the error."}
      - alert: SspGrantRunningOut
        # Some rules ask for a renewal every 15 minutes, so an earlier warning would never stop.
        expr: min by (network) (ssp_next_grant_expiry_seconds) < 300
        labels: {severity: warning}
        annotations: {summary: "A grant of {{ $labels.network }} ends within 5 minutes. Ask the database, and report it."}
      - alert: SspGrantExpired
        expr: max by (network) (ssp_grants_expired) > 0
        labels: {severity: critical}
        annotations: {summary: "Nodes of {{ $labels.network }} are off the band, as their grants have ended."}
      - alert: SspQueueBacklog
        expr: max(ssp_queue_depth) > 10
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Jobs wait for workers. Add some."}
      - alert: SspNodesLagging
        expr: max by (network) (ssp_nodes_lagging) > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Nodes of {{ $labels.network }} follow old orders, and may collide."}
      - alert: SspDevicesUnserved
        # A device that waits for a block is served when another wakes, which can take longer than this alert waits.
        expr: max by (network) (ssp_devices_unserved - ssp_devices_waiting or ssp_devices_unserved) > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "Devices of {{ $labels.network }} are left out. The allocation says why."}
      - alert: SspDevicesUnheard
        expr: max by (network) (ssp_devices_unheard) > 0
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "Sleeping devices of {{ $labels.network }} do not acknowledge. Its delivery route lists them."}
      - alert: SspDevicesMissing
        expr: max by (network) (ssp_devices_missing) > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "Devices of {{ $labels.network }} have stopped reporting. Its delivery route lists them."}
      - alert: SspBatteryRunningOut
        expr: min by (network) (ssp_first_battery_days_left) < 30
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "A battery of {{ $labels.network }} has under 30 days left. The allocation says whose."}
      - alert: SspMeshCostsBatteries
        expr: max by (network) (ssp_battery_changes_per_year / ssp_base_stations_alone_battery_changes_per_year) > 1.1
        for: 1h
        labels: {severity: info}
        annotations:
          summary: >-
            {{ $labels.network }} needs more battery changes than base stations alone would.
            Unless it serves more devices, try the battery objective.
      - alert: SspChannelFull
        expr: max by (network, channel) (ssp_channel_airtime_ratio) > 0.9
        for: 15m
        labels: {severity: info}
        annotations: {summary: "Channel {{ $labels.channel }} of {{ $labels.network }} is busy for over 90% of the frame."}
      - alert: SspGapWide
        expr: max by (network) (ssp_gap_ratio) > 0.1
        for: 15m
        labels: {severity: info}
        annotations: {summary: "{{ $labels.network }} is not proven within 10% of the best. Raise --time-limit."}
      - alert: SspPaused
        expr: max by (network) (ssp_paused) == 1
        for: 1h
        labels: {severity: info}
        annotations: {summary: "{{ $labels.network }} has been paused for an hour."}
  - name: ssp-bridge
    rules:
      - alert: SspBridgeDown
        # The bridge is optional, so only one that has run in the last week is missed.
        expr: max(up{job="ssp-bridge"}) == 0 and max(max_over_time(up{job="ssp-bridge"}[7d])) == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The bridge does not answer, so its orders will expire."}
      - alert: SspBridgeCutOff
        expr: min by (network, peer) (ssp_bridge_connected) == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The bridge of {{ $labels.network }} is cut off from its {{ $labels.peer }}. Its log says why."}
      - alert: SspBridgeHearsNothing
        expr: sum by (network) (increase(ssp_bridge_events_total{result="reported"}[1h])) == 0
        for: 5h
        labels: {severity: warning}
        annotations: {summary: "The bridge of {{ $labels.network }} has reported no uplink for six hours."}
