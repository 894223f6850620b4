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
