# One server and any number of workers, on a network that nothing else can reach. See docs/operations.md.

x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-dbam: &dbam
  <<: *confined
  image: ${IMAGE:-dbam:0.1.0}
  user: "65532:65532"
  depends_on: [nats]

services:
  nats:
    <<: *confined
    image: ${NATS_IMAGE:-nats:2.15.1}
    command: [--jetstream, --store_dir, /data, --config, /etc/dbam/nats.conf]
    restart: unless-stopped
    volumes:
      - data:/data
      - ./compose-nats.conf:/etc/dbam/nats.conf:ro

  worker:
    <<: *dbam
    environment:
      NATS_URL: nats://nats:4222
      DBAM_HTTP: 0.0.0.0:8080
    # A worker that starts before the server listens exits, and is started again.
    restart: unless-stopped
    stop_grace_period: 30s
    mem_limit: 1g

  # docker compose run --rm dbam status
  dbam:
    <<: *dbam
    profiles: [command]
    entrypoint: [dbam]
    environment:
      NATS_URL: nats://nats:4222

networks:
  default:
    internal: true

volumes:
  data:
