# Set POSTGRES_PASSWORD and REDIS_PASSWORD (letters and digits) and create a key first: see docs/operations.md.
name: curvestress

x-service: &service
  build: .
  init: true
  # Every CURVESTRESS_ setting in .env reaches the API and the workers alike.
  env_file:
    - path: .env
      required: false
  environment:
    CURVESTRESS_DATABASE_URL: postgresql://curvestress:${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}@postgres/curvestress
    CURVESTRESS_REDIS_URL: redis://:${REDIS_PASSWORD:?set REDIS_PASSWORD in .env}@redis/0

x-running: &running
  <<: *service
  restart: unless-stopped
  stop_grace_period: 30s
  depends_on:
    migrate:
      condition: service_completed_successfully
    redis:
      condition: service_started

services:
  api:
    <<: *running
    command: [serve, --host, 0.0.0.0, --port, "8000"]
    ports:
      - "127.0.0.1:8000:8000"
    healthcheck:
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/healthz')"]
      interval: 10s
      start_period: 30s

  worker:
    <<: *running
    command: [worker]

  migrate:
    <<: *service
    command: [migrate]
    depends_on:
      postgres:
        condition: service_healthy

  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: curvestress
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, curvestress]
      interval: 2s
      retries: 30

  redis:
    image: redis:7.2
    restart: unless-stopped
    command: [redis-server, --save, "", --requirepass, "${REDIS_PASSWORD:?set REDIS_PASSWORD in .env}"]

volumes:
  postgres:
