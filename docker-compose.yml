# Set SSP_TOKEN, REDIS_PASSWORD and GRAFANA_PASSWORD first. docs/operations.md has the steps.
name: ssp

x-ssp: &ssp
  build: {context: ., dockerfile: docker/Dockerfile}
  restart: unless-stopped
  init: true
  stop_grace_period: 20s

x-store: &store
  SSP_REDIS_URL: redis://:${REDIS_PASSWORD:?Set REDIS_PASSWORD, for example to the output of openssl rand -hex 32}@redis:6379/0

services:
  redis:
    image: redis:7.4-alpine
    restart: unless-stopped
    command: [redis-server, --appendonly, "yes", --appendfsync, always, --maxmemory-policy, noeviction,
              --requirepass, "${REDIS_PASSWORD:?Set REDIS_PASSWORD}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?Set REDIS_PASSWORD}
    volumes: [redis:/data]
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 5s

  api:
    <<: *ssp
    command: [ssp, serve, --host, 0.0.0.0, --workers, "0"]
    environment:
      <<: *store
      SSP_TOKEN: ${SSP_TOKEN:?Set SSP_TOKEN, for example to the output of openssl rand -hex 32}
      SSP_ROOT_PATH: ${SSP_ROOT_PATH:-}
    ports: ["${SSP_PUBLISH:-127.0.0.1:8000}:8000"]
    depends_on:
      redis: {condition: service_healthy}
    healthcheck:
      test: [CMD, python, -c, "import os, urllib.request as r; r.urlopen(f\"http://127.0.0.1:{os.getenv('SSP_PORT', 8000)}/readyz\")"]
      interval: 10s
      start_period: 20s

  worker:
    <<: *ssp
    command: [ssp, worker]
    environment:
      <<: *store
      SSP_HEARTBEAT_FILE: /tmp/ssp-worker-heartbeat
    deploy: {replicas: 2}
    depends_on:
      redis: {condition: service_healthy}
    healthcheck:
      test: [CMD-SHELL, "find $$SSP_HEARTBEAT_FILE -mmin -1 | grep -q ."]
      interval: 20s
      start_period: 30s

  simulator:
    <<: *ssp
    profiles: [simulator]
    command: [ssp, simulate, --network, demo, --duration, "0", --quiet]
    environment:
      SSP_URL: http://api:8000
      SSP_TOKEN: ${SSP_TOKEN:?Set SSP_TOKEN}
    depends_on:
      api: {condition: service_healthy}

  bridge:
    <<: *ssp
    profiles: [bridge]
    # docs/bridge.md has an example of SSP_BRIDGE.
    command: ssp bridge ${SSP_BRIDGE:-chirpstack} --metrics 0.0.0.0:9464
    environment:
      SSP_URL: http://api:8000
      SSP_TOKEN: ${SSP_TOKEN:?Set SSP_TOKEN}
      SSP_SERVER_KEY: ${SSP_SERVER_KEY:-}
      SSP_MQTT_PASSWORD: ${SSP_MQTT_PASSWORD:-}
    depends_on:
      api: {condition: service_healthy}

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    command: [--config.file=/etc/prometheus/prometheus.yml, --storage.tsdb.path=/prometheus]
    volumes: [./docker/prometheus:/etc/prometheus:ro, prometheus:/prometheus]
    # Prometheus runs as nobody. Compose gives the file to root, and older releases default to mode 0400.
    secrets: [{source: ssp_token, mode: 0444}]
    ports: ["127.0.0.1:9090:9090"]
    healthcheck:
      test: [CMD, wget, -qO-, "http://127.0.0.1:9090/-/ready"]
      interval: 20s

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?Set GRAFANA_PASSWORD}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/ssp.json
    volumes:
      - ./docker/grafana/datasource.yml:/etc/grafana/provisioning/datasources/ssp.yml:ro
      - ./docker/grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/ssp.yml:ro
      - ./docker/grafana/ssp.json:/etc/grafana/dashboards/ssp.json:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]
    depends_on: [prometheus]
    healthcheck:
      test: [CMD, wget, -qO-, "http://127.0.0.1:3000/api/health"]
      interval: 20s

secrets:
  ssp_token: {environment: SSP_TOKEN}

volumes: {redis: {}, prometheus: {}, grafana: {}}
