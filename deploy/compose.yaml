# Not tested in a container engine. See docs/production.md for the key and the password that it needs.
services:
  brazier:
    build: ..
    command: ["serve", "--workers", "2"]
    ports: ["127.0.0.1:5001:5001"]
    environment:
      BRAZIER__SERVER__BASE_URL: http://localhost:5001
      BRAZIER__STORAGE__URL: postgres://brazier:${POSTGRES_PASSWORD:?}@postgres/brazier
      BRAZIER__AUTH__SIGNING__PRIVATE_KEY_FILE: /run/secrets/signing_key
    secrets: [signing_key]
    stop_grace_period: 30s
    restart: unless-stopped
    depends_on:
      postgres: { condition: service_healthy }

  postgres:
    image: postgres:18
    environment:
      POSTGRES_USER: brazier
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    volumes: ["postgres:/var/lib/postgresql"]
    restart: unless-stopped
    healthcheck:
      test: ["CMD", "pg_isready", "-h", "127.0.0.1", "-U", "brazier"]
      interval: 2s
      retries: 30

secrets:
  signing_key: { file: ./signing.pem }

volumes:
  postgres: {}
