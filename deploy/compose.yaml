# From this folder: ./make-secrets secrets && docker compose up --build
name: sala

x-ray-environment: &ray-environment
  RAY_AUTH_MODE: token
  RAY_free_objects_period_milliseconds: "0"
  RAY_AUTH_TOKEN_PATH: /run/secrets/ray-token

x-node: &node
  image: sala:0.1.0
  pull_policy: never
  init: true
  restart: unless-stopped
  shm_size: 1gb
  environment: *ray-environment
  secrets: [ray-token]

x-worker: &worker
  <<: *node
  command: [start-node, --block, "--address=head:6379", "--num-cpus=${SALA_CPUS:-2}"]
  depends_on:
    head: {condition: service_healthy}

services:
  head:
    <<: *node
    build: {context: .., dockerfile: deploy/Dockerfile}
    command: [start-node, --block, --head, --port=6379, --num-cpus=0, --dashboard-host=0.0.0.0]
    environment:
      <<: *ray-environment
      # A node is dead after five failed checks. These are quicker than Ray's 3 s and 10 s.
      RAY_health_check_period_ms: "1000"
      RAY_health_check_timeout_ms: "2000"
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request as r; r.urlopen("http://127.0.0.1:8265/api/gcs_healthz")
      interval: 5s
      start_period: 2m
    ports: ["127.0.0.1:8265:8265"]

  worker-1: *worker
  worker-2: *worker

  coordinator:
    <<: *node
    command: [start-coordinator, "head:6379", "--workers=${SALA_WORKERS:-4}"]
    depends_on:
      head: {condition: service_healthy}
    healthcheck:
      test: [CMD, sala, health, --ca-cert=/run/secrets/tls-cert]
      interval: 10s
      start_period: 3m
    ports: ["${SALA_BIND:-127.0.0.1}:50051:50051"]
    secrets: [ray-token, sala-token, tls-cert, tls-key]
    # Time to write the checkpoints of the running jobs.
    stop_grace_period: 1m
    volumes: ["state:/var/lib/sala"]

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    secrets: [ray-token]
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - metrics:/prometheus

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    depends_on: [prometheus]
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana-password
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/sala.json
    ports: ["127.0.0.1:3000:3000"]
    secrets: [grafana-password]
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/sala.yaml:ro
      - ./grafana/provider.yaml:/etc/grafana/provisioning/dashboards/sala.yaml:ro
      - ./grafana/sala.json:/etc/grafana/dashboards/sala.json:ro

secrets:
  grafana-password: {file: ./secrets/grafana-password}
  ray-token: {file: ./secrets/ray-token}
  sala-token: {file: ./secrets/sala-token}
  tls-cert: {file: ./secrets/tls-cert}
  tls-key: {file: ./secrets/tls-key}

volumes:
  metrics:
  state:
