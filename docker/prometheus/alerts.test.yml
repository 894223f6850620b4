# promtool test rules docker/prometheus/alerts.test.yml
rule_files: [alerts.yml]
tests:
  - name: everything is wrong from the second minute on, and each alert waits its own time
    interval: 1m
    input_series:
      - {series: 'up{job="ssp"}', values: 1 0x70}
      - {series: ssp_store_up, values: 1 0x70}
      - {series: ssp_workers, values: 2 0x70}
      - {series: ssp_queue_depth, values: 10 11x70}
      - {series: 'ssp_failing{network="n"}', values: 0 1x70}
      - {series: 'ssp_nodes_lagging{network="n"}', values: 0 1x70}
      - {series: 'ssp_devices_unserved{network="n"}', values: 0 3x70}
      - {series: 'ssp_gap_ratio{network="n"}', values: 0.01 0.2x70}
      - {series: 'ssp_paused{network="n"}', values: 0 1x70}
    promql_expr_test:
      - expr: &firing count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 1m
        exp_samples: []
      - expr: *firing
        eval_time: 4m
        exp_samples:
          - {labels: '{alertname="SspApiDown"}', value: 1}
          - {labels: '{alertname="SspStoreDown"}', value: 1}
          - {labels: '{alertname="SspNoWorker"}', value: 1}
          - {labels: '{alertname="SspSolveFailing"}', value: 1}
      - expr: count by (alertname) (ALERTS{alertstate="pending"})
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="SspDevicesUnserved"}', value: 1}
          - {labels: '{alertname="SspGapWide"}', value: 1}
          - {labels: '{alertname="SspPaused"}', value: 1}
      - expr: count(ALERTS{alertstate="firing"})
        eval_time: 65m
        exp_samples: [{labels: "{}", value: 9}]

  - name: two API processes make one alert, and nodes that soon catch up make none
    interval: 1m
    input_series:
      - {series: 'ssp_failing{network="n", instance="a"}', values: 1x10}
      - {series: 'ssp_failing{network="n", instance="b"}', values: 1x10}
      - {series: 'ssp_nodes_lagging{network="n"}', values: 4 4 4 0 4 4 4 0 4 4 4}
    alert_rule_test:
      - alertname: SspSolveFailing
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, network: "n"}
            exp_annotations: {summary: Solves of n fail. Its status has the error.}
      - {alertname: SspNodesLagging, eval_time: 10m, exp_alerts: []}

  - name: devices that stay unheard make an alert, and those that wake late or wait for a block make none
    interval: 1m
    input_series:
      - {series: 'ssp_devices_unheard{network="deaf", instance="a"}', values: 2x70}
      - {series: 'ssp_devices_unheard{network="deaf", instance="b"}', values: 2x70}
      - {series: 'ssp_devices_unserved{network="deaf"}', values: 3x70}
      - {series: 'ssp_devices_waiting{network="deaf"}', values: 2x70}
      - {series: 'ssp_devices_unheard{network="late"}', values: 5x40 0 1x28}
      - {series: 'ssp_devices_unserved{network="late"}', values: 2x70}
      - {series: 'ssp_devices_waiting{network="late"}', values: 2x70}
    promql_expr_test:
      - expr: count by (alertname, network) (ALERTS{alertstate="firing"})
        eval_time: 55m
        exp_samples:
          - {labels: '{alertname="SspDevicesUnserved", network="deaf"}', value: 1}
    alert_rule_test:
      - alertname: SspDevicesUnheard
        eval_time: 65m
        exp_alerts:
          - exp_labels: {severity: warning, network: deaf}
            exp_annotations: {summary: Sleeping devices of deaf do not acknowledge. Its delivery route lists them.}

  - name: a device that stays missing makes an alert, and one that is only late makes none
    interval: 1m
    input_series:
      - {series: 'ssp_devices_missing{network="dead"}', values: 0 1x20}
      - {series: 'ssp_devices_missing{network="late"}', values: 1x10 0x10}
    alert_rule_test:
      - alertname: SspDevicesMissing
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, network: dead}
            exp_annotations: {summary: Devices of dead have stopped reporting. Its delivery route lists them.}

  - name: a battery's age is not its allocation's, and each channel is judged by itself
    interval: 1m
    input_series:
      # Day 360 of a battery for 285 days, under a new allocation.
      - {series: 'ssp_first_battery_days{network="old"}', values: 285x70}
      - {series: 'ssp_first_battery_days_left{network="old"}', values: -75x70}
      - {series: 'ssp_allocation_age_seconds{network="old"}', values: 0+60x70}
      # A battery that has just reported 148 days, under an allocation of 137 days ago.
      - {series: 'ssp_first_battery_days{network="fresh"}', values: 148x70}
      - {series: 'ssp_first_battery_days_left{network="fresh"}', values: 148x70}
      - {series: 'ssp_allocation_age_seconds{network="fresh"}', values: 11836800+60x70}
      - {series: 'ssp_battery_changes_per_year{network="old"}', values: 12x70}
      - {series: 'ssp_base_stations_alone_battery_changes_per_year{network="old"}', values: 10x70}
      - {series: 'ssp_battery_changes_per_year{network="fresh"}', values: 10x70}
      - {series: 'ssp_base_stations_alone_battery_changes_per_year{network="fresh"}', values: 10x70}
      - {series: 'ssp_channel_airtime_ratio{network="old", channel="21"}', values: 0.95x70}
      - {series: 'ssp_channel_airtime_ratio{network="old", channel="22"}', values: 0.5x70}
    promql_expr_test:
      - {expr: *firing, eval_time: 10m, exp_samples: []}
      - expr: count by (alertname, network, channel) (ALERTS{alertstate="firing"})
        eval_time: 65m
        exp_samples:
          - {labels: '{alertname="SspBatteryRunningOut", network="old"}', value: 1}
          - {labels: '{alertname="SspMeshCostsBatteries", network="old"}', value: 1}
          - {labels: '{alertname="SspChannelFull", network="old", channel="21"}', value: 1}

  - name: a grant that is not renewed warns before it ends, and one that is renewed in time stays quiet
    interval: 1m
    input_series:
      - {series: 'ssp_next_grant_expiry_seconds{network="late"}', values: 600-60x9 stale}
      - {series: 'ssp_grants_expired{network="late"}', values: 0x9 1x5}
      - {series: 'ssp_next_grant_expiry_seconds{network="renewed"}', values: 600-60x4 3600-60x10}
      - {series: 'ssp_grants_expired{network="renewed"}', values: 0x15}
    promql_expr_test:
      - expr: &by_network count by (alertname, network) (ALERTS{alertstate="firing"})
        eval_time: 7m
        exp_samples: [{labels: '{alertname="SspGrantRunningOut", network="late"}', value: 1}]
      - expr: *by_network
        eval_time: 12m
        exp_samples: [{labels: '{alertname="SspGrantExpired", network="late"}', value: 1}]
  - name: a bridge loses its broker, hears nothing, and then stops
    interval: 1m
    input_series:
      - {series: 'up{job="ssp-bridge"}', values: 1x400 0x20}
      - {series: 'ssp_bridge_connected{network="n", peer="broker"}', values: 1x10 0x389 stale}
      - {series: 'ssp_bridge_connected{network="n", peer="controller"}', values: 1x400 stale}
      - {series: 'ssp_bridge_events_total{network="n", result="reported"}', values: 0+5x10 50x389 stale}
    promql_expr_test:
      - {expr: *firing, eval_time: 12m, exp_samples: []}
      - expr: *firing
        eval_time: 20m
        exp_samples: [{labels: '{alertname="SspBridgeCutOff"}', value: 1}]
      - expr: *firing
        eval_time: 410m
        exp_samples:
          - {labels: '{alertname="SspBridgeDown"}', value: 1}
          - {labels: '{alertname="SspBridgeHearsNothing"}', value: 1}
  - name: a bridge that has never run is not missed
    interval: 1m
    input_series: [{series: 'up{job="ssp-bridge"}', values: 0x20}]
    promql_expr_test: [{expr: *firing, eval_time: 20m, exp_samples: []}]
