# Set POSTGRES_PASSWORD (letters and digits) and FLEXCALL_OPERATOR_TOKEN, in the shell or in .env.
#   docker compose up                       PostgreSQL and the service
#   docker compose --profile simulator up   and fake sites, which replay three synthetic days
services:
  database:
    image: postgres:15
    environment:
      POSTGRES_USER: flexcall
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "-h", "127.0.0.1", "-U", "flexcall"]
      interval: 3s
      retries: 20
    restart: unless-stopped

  service:
    build: .
    environment:
      FLEXCALL_DATABASE_URL: postgresql://flexcall:${POSTGRES_PASSWORD}@database/flexcall
      FLEXCALL_OPERATOR_TOKEN: ${FLEXCALL_OPERATOR_TOKEN:?choose a long random token for the operator}
      # A proxy on the host arrives from the bridge's gateway. The port is published on the host's loopback alone.
      FORWARDED_ALLOW_IPS: ${FORWARDED_ALLOW_IPS:-10.0.0.0/8,172.16.0.0/12,192.168.0.0/16}
      FLEXCALL_ROOT_PATH: ${FLEXCALL_ROOT_PATH:-}
    ports:
      - 127.0.0.1:8000:8000
    depends_on:
      database:
        condition: service_healthy
    stop_grace_period: 70s
    restart: unless-stopped

  simulator:
    build: .
    profiles: [simulator]
    command: ["flexcall-sim", "replay", "--url", "http://service:8000", "--out", "/data/out"]
    environment:
      FLEXCALL_OPERATOR_TOKEN: ${FLEXCALL_OPERATOR_TOKEN}
    volumes:
      - reports:/data
    healthcheck:
      disable: true
    depends_on:
      service:
        condition: service_healthy

volumes:
  database:
  reports:
