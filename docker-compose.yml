# Set REDIS_PASSWORD and BIGJUMP_API_KEYS, then: docker compose up --detach --scale worker=2
x-redis-url: &redis-url "redis://:${REDIS_PASSWORD:?set it, for example to the output of openssl rand -hex 24}@redis:6379/0"

services:
  redis:
    image: redis:7.4
    command:
      - redis-server
      - --appendonly
      - "yes"
      - --appendfsync
      - always
      - --maxmemory
      - 1gb
      - --maxmemory-policy
      - noeviction
      - --requirepass
      - ${REDIS_PASSWORD:?set it}
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it}
    volumes:
      - jobs:/data
    healthcheck:
      test: ["CMD-SHELL", "redis-cli ping | grep -q PONG"]
      interval: 5s
    # Redis writes a snapshot of all its data as it stops.
    stop_grace_period: 60s
    restart: unless-stopped

  api:
    build: .
    command: ["api", "--host", "0.0.0.0"]
    environment:
      BIGJUMP_REDIS_URL: *redis-url
      BIGJUMP_API_KEYS: ${BIGJUMP_API_KEYS:?set it to one or more keys, separated by commas}
    ports:
      - "127.0.0.1:8000:8000"
    healthcheck:
      test: ["CMD", "bigjump", "check", "api"]
      interval: 15s
      start_period: 30s
    depends_on:
      redis:
        condition: service_healthy
    # Without an init, the command is process 1, and so ignores a signal to stop that comes while it is starting.
    init: true
    stop_grace_period: 60s
    restart: unless-stopped

  worker:
    build: .
    command: ["worker", "--workers", "2"]
    environment:
      BIGJUMP_REDIS_URL: *redis-url
    healthcheck:
      test: ["CMD", "bigjump", "check", "worker"]
      interval: 15s
      start_period: 90s
    depends_on:
      redis:
        condition: service_healthy
    init: true
    # A worker finishes what it is calculating. That seldom takes more than seconds, but may take five minutes.
    stop_grace_period: 330s
    restart: unless-stopped

volumes:
  jobs:
