# Needs PQFLEX_DSO_TOKEN and PQFLEX_TSO_TOKEN, in the environment or in .env. See docs/deployment.md.
name: pqflex

x-hardened: &hardened
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  api:
    <<: *hardened
    build: .
    init: true
    command: [pqflex, serve, --workers, "0"]
    environment:
      PQFLEX_REDIS_URL: redis://redis:6379
      PQFLEX_DSO_TOKEN: ${PQFLEX_DSO_TOKEN:?set PQFLEX_DSO_TOKEN to a long random secret}
      PQFLEX_TSO_TOKEN: ${PQFLEX_TSO_TOKEN:?set PQFLEX_TSO_TOKEN to another long random secret}
    ports: ["${PQFLEX_PUBLISH:-127.0.0.1:8000}:8000"]
    networks: [default, store]
    depends_on:
      redis: {condition: service_healthy}
    healthcheck:
      test: [CMD, python, -m, pqflex.service.health, api]
      interval: 10s
      timeout: 5s
      start_period: 30s

  worker:
    <<: *hardened
    build: .
    init: true
    command: [pqflex, worker]
    environment:
      PQFLEX_REDIS_URL: redis://redis:6379
    networks: [store]
    depends_on:
      redis: {condition: service_healthy}
    healthcheck:
      test: [CMD, python, -m, pqflex.service.health, worker]
      interval: 10s
      timeout: 5s
      start_period: 300s

  # Starts with --profile iec104. See docs/iec104.md.
  iec104:
    <<: *hardened
    build: .
    init: true
    profiles: [iec104]
    command: [pqflex, iec104]
    environment:
      PQFLEX_TSO_TOKEN: ${PQFLEX_TSO_TOKEN:?set PQFLEX_TSO_TOKEN to another long random secret}
      PQFLEX_IEC104_URL: http://api:8000
      PQFLEX_IEC104_HOST: 0.0.0.0
      PQFLEX_IEC104_GRID: ${PQFLEX_IEC104_GRID:-}
      PQFLEX_IEC104_ALLOW: ${PQFLEX_IEC104_ALLOW:-}
    ports: ["${PQFLEX_IEC104_PUBLISH:-127.0.0.1:2404}:2404"]
    depends_on: [api]
    healthcheck: {disable: true}  # The check of the image is for the API, and a probe would count as a master.

  # Not Valkey: it refuses the files that Redis 7.4 has written to existing volumes.
  redis:
    <<: *hardened
    image: redis:7-bookworm
    user: redis
    command: [redis-server, --appendonly, "yes", --appendfsync, always, --save, "", --maxmemory-policy, noeviction]
    volumes: [data:/data]
    networks: [store]
    healthcheck:
      test: [CMD, redis-cli, -e, ping]
      interval: 5s
      timeout: 3s
      start_period: 60s

networks:
  store:
    internal: true

volumes:
  data:
