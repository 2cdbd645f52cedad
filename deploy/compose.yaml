# Two daemons on one PostgreSQL, published on this machine's loopback only:
#   POSTGRES_PASSWORD=... docker compose -f deploy/compose.yaml up --build
x-daemon: &daemon
  build: ..
  restart: unless-stopped
  stop_grace_period: 60s
  environment:
    PGPASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}

services:
  database:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: tieline
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, tieline]
      interval: 2s
      retries: 30

  first:
    <<: *daemon
    ports: ["127.0.0.1:8400:8400"]
    volumes:
      - ./tieline.toml:/etc/tieline/tieline.toml:ro
      - first:/var/lib/tieline
      - keys:/var/lib/tieline/keys
    depends_on:
      database: {condition: service_healthy}

  second:
    <<: *daemon
    ports: ["127.0.0.1:8401:8400"]
    volumes:
      - ./tieline.toml:/etc/tieline/tieline.toml:ro
      - second:/var/lib/tieline
      - keys:/var/lib/tieline/keys
    # The first makes the keys that both sign with.
    depends_on:
      first: {condition: service_healthy}

volumes:
  database:
  first:
  second:
  keys:
