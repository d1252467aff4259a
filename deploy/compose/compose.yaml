# The whole stack on one host. All ports are published on loopback only.
#
# Ray's nodes let in whoever has RAY_AUTH_TOKEN. You make that token up, once, and Compose reads it from .env beside this file:
#   (umask 077 && echo "RAY_AUTH_TOKEN=$(openssl rand -hex 32)" > .env)
name: gridcast

# By default Docker keeps a container's log without limit.
x-logging: &logging
  driver: json-file
  options: {max-size: 10m, max-file: "3"}

x-gridcast: &gridcast
  image: gridcast
  pull_policy: never
  restart: unless-stopped
  logging: *logging
  shm_size: 1gb
  # Each start of Ray makes a folder there, and a restart of the container would keep the old ones.
  tmpfs: ["/tmp/ray:mode=1777"]
  environment:
    RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?put a long random text into .env, as the top of compose.yaml shows}
  volumes:
    - ./gridcast.toml:/etc/gridcast/gridcast.toml:ro

services:
  kafka:
    image: apache/kafka:4.4.0
    restart: unless-stopped
    logging: *logging
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_LISTENERS: HOST://:9092,STACK://:19092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,STACK://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,STACK:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: STACK
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    healthcheck:
      test: ["CMD", "/opt/kafka/bin/kafka-topics.sh", "--bootstrap-server", "kafka:19092", "--list"]
      interval: 30s
      start_period: 60s

  redis:
    image: redis:7.4
    restart: unless-stopped
    logging: *logging
    command: ["redis-server", "--appendonly", "yes", "--maxmemory-policy", "noeviction"]
    ports: ["127.0.0.1:6390:6379"]
    volumes: ["redis:/data"]
    healthcheck:
      test: ["CMD", "redis-cli", "ping"]
      interval: 5s

  ray-head:
    <<: *gridcast
    build: {context: ../.., dockerfile: deploy/Dockerfile}
    pull_policy: build
    command: ray start --block --head --port=6379 --num-cpus=0 --include-dashboard=false --object-store-memory=200000000
    healthcheck:
      test: ["CMD", "bash", "-c", ": </dev/tcp/ray-head/6379"]
      interval: 5s
      start_period: 60s

  ray-worker:
    <<: *gridcast
    command: ray start --block --address=ray-head:6379 --object-store-memory=500000000
    depends_on:
      ray-head: {condition: service_healthy}

  # The engine must run on a Ray node, so it starts one that takes no work.
  engine:
    <<: *gridcast
    command:
      - sh
      - -c
      - >-
        ray start --address=ray-head:6379 --num-cpus=0 --object-store-memory=200000000
        && exec gridcast run /etc/gridcast/gridcast.toml --log-format json
    ports: ["127.0.0.1:8000:8000"]
    volumes:
      - ./gridcast.toml:/etc/gridcast/gridcast.toml:ro
      - engine:/var/lib/gridcast
    stop_grace_period: 30s
    depends_on:
      kafka: {condition: service_healthy}
      redis: {condition: service_healthy}
      ray-worker: {condition: service_started}
    healthcheck:
      test: ["CMD", "wget", "-qO-", "http://127.0.0.1:8000/readyz"]
      start_period: 120s

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    logging: *logging
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["../prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    logging: *logging
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
    volumes:
      - ../grafana/datasource.yaml:/etc/grafana/provisioning/datasources/gridcast.yaml:ro
      - ../grafana/provider.yaml:/etc/grafana/provisioning/dashboards/gridcast.yaml:ro
      - ../grafana/gridcast.json:/etc/grafana/dashboards/gridcast.json:ro
      - grafana:/var/lib/grafana

volumes:
  engine:
  kafka:
  redis:
  prometheus:
  grafana:
