# POSTGRES_PASSWORD=... SSO_BASE_URL=https://sso.example.com docker compose up
services:
  stagedoor:
    build: .
    command: [serve, --host, 0.0.0.0, --workers, "2"]
    restart: unless-stopped
    stop_grace_period: 30s
    ports:
      - 127.0.0.1:8000:8000
    environment:
      SSO_DATABASE_URL: postgresql://stagedoor@postgres/stagedoor
      PGPASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
      # The port is published on loopback only, so whatever connects is the host's own proxy.
      # It must replace X-Forwarded-For, as the examples in deploy/ do, and not add to it.
      SSO_TRUSTED_PROXIES: "*"
      SSO_BASE_URL:
      SSO_SITE_URL:
      SSO_SMTP_URL:
      SSO_MAIL_FROM:
      # Generated in the volume unless you set them.
      SSO_ADMIN_TOKEN:
      SSO_SITE_TOKEN:
      SSO_SECRET_KEY:
      SSO_PREVIOUS_SECRET_KEY:
    volumes:
      - secrets:/data
    depends_on:
      postgres:
        condition: service_healthy

  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: stagedoor
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, stagedoor]
      interval: 5s
      retries: 12

volumes:
  secrets:
  database:
