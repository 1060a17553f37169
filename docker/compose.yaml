# The whole stack on one machine, fed with the demo's flights. See docs/deployment.md.
name: pairwatch

x-agent-image: &agent-image
  build: {context: .., dockerfile: docker/Dockerfile, target: agent}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  depends_on:
    kafka: {condition: service_healthy}

x-token: &token ${PAIRWATCH_TOKEN:?choose one; it is also the password of Grafana and JupyterLab}

services:
  kafka:
    image: apache/kafka:4.1.1
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:9092,HOST://:29092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:9092,HOST://127.0.0.1:29092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_LOG_RETENTION_HOURS: 6
      KAFKA_LOG_ROLL_HOURS: 1
    ports: ["127.0.0.1:29092:29092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:9092", --list]
      interval: 15s
      timeout: 15s
      start_period: 60s

  pairwatch:
    <<: *agent-image
    environment:
      PAIRWATCH_TOKEN: *token
    ports: ["127.0.0.1:9469:9469"]
    volumes:
      - ./pairwatch.toml:/etc/pairwatch/pairwatch.toml:ro
      - state:/var/lib/pairwatch
    stop_grace_period: 30s

  producer:
    <<: *agent-image
    entrypoint: [python, /opt/producer.py]
    command: ["kafka:9092"]
    volumes: ["./producer.py:/opt/producer.py:ro"]
    healthcheck: {disable: true}

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.external-url=http://127.0.0.1:9090
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  alertmanager:
    image: prom/alertmanager:v0.28.1
    restart: unless-stopped
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --web.external-url=http://127.0.0.1:9093
      - --cluster.listen-address=
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ./alertmanager:/etc/alertmanager:ro
      - alertmanager:/alertmanager

  receiver:
    <<: *agent-image
    depends_on: {}
    entrypoint: [python, /opt/receiver.py]
    command: ["0.0.0.0:8080"]
    init: true
    volumes: ["./receiver.py:/opt/receiver.py:ro"]
    healthcheck: {disable: true}

  grafana:
    image: grafana/grafana:12.3.1
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: *token
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/pairwatch.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

  jupyter:
    build: {context: .., dockerfile: docker/Dockerfile, target: notebook}
    restart: unless-stopped
    environment:
      JUPYTER_TOKEN: *token
      PAIRWATCH_TOKEN: *token
      PAIRWATCH_URL: http://pairwatch:9469
    ports: ["127.0.0.1:8888:8888"]
    volumes: ["notebooks:/home/pairwatch/notebooks"]

volumes:
  alertmanager:
  grafana:
  kafka:
  notebooks:
  prometheus:
  state:
