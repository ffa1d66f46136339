# Three brokers: docker compose -f deploy/compose.yaml up --build --wait
# Clients on the host use 127.0.0.1:9092, and those in other containers viewlog-1:9092.
name: viewlog

x-broker: &broker
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  restart: unless-stopped
  stop_grace_period: 15s
  healthcheck:
    test: [CMD, logctl, cluster, health, "--brokers=viewlog-1:9092,viewlog-2:9092,viewlog-3:9092"]
    interval: 10s
    start_period: 30s

x-settings: &settings
  # This is for development: only the host and these containers reach the ports. See docs/security.md.
  VIEWLOG_ALLOW_UNAUTHENTICATED: "true"
  VIEWLOG_LISTEN: inside=0.0.0.0:9092,outside=0.0.0.0:19092
  VIEWLOG_PEER_LISTEN: 0.0.0.0:9192
  VIEWLOG_PEERS: 1=viewlog-1:9192,2=viewlog-2:9192,3=viewlog-3:9192

services:
  viewlog-1:
    <<: *broker
    environment:
      <<: *settings
      VIEWLOG_ID: "1"
      VIEWLOG_ADVERTISE: inside=viewlog-1:9092,outside=127.0.0.1:9092
    ports: ["127.0.0.1:9092:19092", "127.0.0.1:8082:8082"]
    volumes: ["data-1:/var/lib/viewlog"]

  viewlog-2:
    <<: *broker
    environment:
      <<: *settings
      VIEWLOG_ID: "2"
      VIEWLOG_ADVERTISE: inside=viewlog-2:9092,outside=127.0.0.1:9093
    ports: ["127.0.0.1:9093:19092", "127.0.0.1:8083:8082"]
    volumes: ["data-2:/var/lib/viewlog"]

  viewlog-3:
    <<: *broker
    environment:
      <<: *settings
      VIEWLOG_ID: "3"
      VIEWLOG_ADVERTISE: inside=viewlog-3:9092,outside=127.0.0.1:9094
    ports: ["127.0.0.1:9094:19092", "127.0.0.1:8084:8082"]
    volumes: ["data-3:/var/lib/viewlog"]

volumes:
  data-1:
  data-2:
  data-3:
