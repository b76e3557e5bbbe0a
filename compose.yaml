# A whole pipeline on one machine, fed with the demo's flights. See docs/deployment.md.
name: streamgauge

x-streamgauge: &streamgauge
  build:
    context: .
    dockerfile: deploy/Dockerfile
  environment:
    STREAMGAUGE_KAFKA: kafka:19092
    STREAMGAUGE_REDIS: redis://redis:6379
  volumes:
    - ./deploy/pipeline.toml:/etc/streamgauge/pipeline.toml:ro
  read_only: true
  tmpfs: [/tmp]
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  depends_on:
    topic: { condition: service_completed_successfully }
    redis: { condition: service_healthy }
  healthcheck:
    test:
      - CMD
      - python
      - -c
      - import urllib.request as u; u.build_opener(u.ProxyHandler({})).open("http://127.0.0.1:8080/readyz")
    interval: 10s
    timeout: 5s
    start_period: 30s

services:
  kafka:
    image: apache/kafka:4.1.1
    ports: ["127.0.0.1:9092:9092"]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_OFFSETS_TOPIC_NUM_PARTITIONS: "4"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_TRANSACTION_STATE_LOG_NUM_PARTITIONS: "4"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
    volumes: ["kafka:/var/lib/kafka/data"]
    restart: unless-stopped
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 10s
      timeout: 15s
      start_period: 60s

  redis:
    image: redis:7.4-alpine
    command: [redis-server, --appendonly, "yes", --maxmemory-policy, noeviction]
    ports: ["127.0.0.1:6379:6379"]
    volumes: ["redis:/data"]
    restart: unless-stopped
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s
      timeout: 3s

  topic:
    image: apache/kafka:4.1.1
    command:
      - /opt/kafka/bin/kafka-topics.sh
      - --bootstrap-server=kafka:19092
      - --create
      - --if-not-exists
      - --topic=departures
      - --partitions=4
    depends_on:
      kafka: { condition: service_healthy }

  # No published port and no container name, so that `--scale worker=4` works.
  worker:
    <<: *streamgauge
    command: [worker, /etc/streamgauge/pipeline.toml, --http, "0.0.0.0:8080"]
    deploy: { replicas: 2 }

  publisher:
    <<: *streamgauge
    command: [publisher, /etc/streamgauge/pipeline.toml, --http, "0.0.0.0:8080"]
    ports: ["127.0.0.1:8080:8080"]

  feed:
    <<: *streamgauge
    build:
      context: .
      dockerfile: deploy/Dockerfile
      target: with-flights
    command: [demo, --feed, /etc/streamgauge/pipeline.toml]
    restart: "no"
    healthcheck: { disable: true }

  # The profile `postgres`: the rows of examples/postgres, in a database. See docs/databases.md.
  shops:
    <<: *streamgauge
    profiles: [postgres]
    command: [run, /example/pipeline.toml, --partitions, "2", --http, "0.0.0.0:8080"]
    volumes: ["./examples/postgres:/example:ro"]
    depends_on:
      kafka: { condition: service_healthy }
      redis: { condition: service_healthy }

  postgres:
    profiles: [postgres]
    image: postgres:15-alpine
    environment:
      POSTGRES_USER: shops
      POSTGRES_PASSWORD: example
      POSTGRES_DB: shops
    volumes: ["postgres:/var/lib/postgresql/data"]
    restart: unless-stopped
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1]
      interval: 5s
      timeout: 3s
      start_period: 30s

  connect:
    profiles: [postgres]
    build: examples/postgres
    command: [/opt/kafka/bin/connect-standalone.sh, /example/connect.properties, /example/sink.json]
    volumes: ["./examples/postgres:/example:ro"]
    restart: unless-stopped
    depends_on:
      shops: { condition: service_healthy }
      postgres: { condition: service_healthy }

volumes:
  postgres:
  kafka:
  redis:
