# The job service on one machine; docs/reference/kubernetes.md has the steps.
name: acctl

x-acctl: &acctl
  image: acctl:cpu
  build:
    context: ../..
    dockerfile: deploy/containers/cpu.Dockerfile
  # The owner of the access file and of the store.
  user: ${OWNER:?run deploy/prepare compose}
  environment:
    ACCTL_ACCESS: /run/acctl/access.toml
  volumes:
    - ./private/access.toml:/run/acctl/access.toml:ro
    - ./private/store:/store
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  restart: unless-stopped
  stop_grace_period: 30s

services:
  redis:
    image: redis:7.4
    command: [redis-server, --appendonly, "yes", --appendfsync, always, --save, ""]
    volumes: ["queue:/data"]
    networks: [queue]
    restart: unless-stopped
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 2s

  jobs:
    <<: *acctl
    command: [serve, --redis, "redis://redis:6379", --store, /store, --listen, "0.0.0.0:7070", --advertise, jobs]
    ports: ["127.0.0.1:7070:7070"]
    networks: [default, queue]
    depends_on:
      redis: {condition: service_healthy}

  worker:
    <<: *acctl
    command: [worker]
    depends_on: [jobs]

networks:
  # Only the job service can reach Redis.
  queue: {internal: true}

volumes:
  queue:
