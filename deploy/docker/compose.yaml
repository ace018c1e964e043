# In this folder:
#     ../scheduler/make-certificates.sh campaign/tls
#     OWNER=$(id -u):$(id -g) docker compose up --build --exit-code-from driver
# No port is published, and the network has no route out.
x-linkgasp: &linkgasp
  image: linkgasp:0.3.0
  pull_policy: never
  user: ${OWNER:-1000:1000}
  environment: { HOME: /tmp }
  init: true
  volumes: ["./campaign:/campaign"]
  networks: [cluster]

services:
  scheduler:
    <<: *linkgasp
    build: { context: ../.., dockerfile: deploy/docker/Dockerfile } # for all three
    command: [scheduler.sh, tls, scheduler, "8786"]
  worker:
    <<: *linkgasp
    command: [sh, -c, 'exec worker.sh tls tls://scheduler:8786 "$$(hostname -i)" 1']
    depends_on: [scheduler]
    deploy: { replicas: 4 }
  driver:
    <<: *linkgasp
    command: [linkgasp, run, campaign.toml]
    depends_on: [scheduler]

networks:
  cluster: { internal: true }
