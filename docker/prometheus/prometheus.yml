global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: ssp
    authorization:
      credentials_file: /run/secrets/ssp_token
    static_configs:
      - targets: ["api:8000"]
  - job_name: ssp-bridge
    static_configs:
      - targets: ["bridge:9464"]
