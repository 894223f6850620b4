apiVersion: 1
providers:
  - {name: ssp, type: file, options: {path: /etc/grafana/dashboards}}
