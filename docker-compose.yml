# A scheduler, workers and a driver for one study. See docs/deploy.md.
# Whoever reaches the scheduler or a worker can run code on it, so their ports are not published.

x-service: &service
  build:
    context: .
    dockerfile: deploy/Dockerfile
    args:
      TORCH_INDEX: ${TORCH_INDEX:-}
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  scheduler:
    <<: *service
    command: [dask, scheduler, --host, 0.0.0.0, --port, "8786", --dashboard-address, "0.0.0.0:8787"]
    environment:
      # Emulators stay on every worker that has fetched them.
      DASK_DISTRIBUTED__SCHEDULER__ACTIVE_MEMORY_MANAGER__START: "False"
    ports: ["127.0.0.1:${DASHBOARD_PORT:-8787}:8787"]
    restart: unless-stopped
    healthcheck:
      test: [CMD, python, /opt/deploy/dask_health.py, "http://127.0.0.1:8787/health"]
      interval: 5s
      timeout: 15s
      retries: 6
      start_period: 60s

  worker:
    <<: *service
    command:
      [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --no-nanny,
       --no-dashboard, --dashboard-address, "127.0.0.1:8790"]
    deploy:
      replicas: ${WORKERS:-2}
    depends_on:
      scheduler: { condition: service_healthy }
    restart: unless-stopped
    healthcheck:
      test: [CMD, python, /opt/deploy/dask_health.py, "http://127.0.0.1:8790/health"]
      interval: 30s
      timeout: 15s
      retries: 4
      start_period: 60s

  driver:
    <<: *service
    command:
      [python, /opt/deploy/run_driver.py, "http://scheduler:8787/health",
       run, "/study/${STUDY_FILE:-study.toml}", --store, "/stores/${STORE:-study.zarr}",
       --scheduler, "tcp://scheduler:8786"]
    volumes:
      - ${STUDY_FOLDER:-./wavematch/examples/sir}:/study:ro
      - stores:/stores
    depends_on:
      scheduler: { condition: service_healthy }
    restart: on-failure:20
    stop_grace_period: 30s
    healthcheck:
      test: [CMD, wavematch, status, "/stores/${STORE:-study.zarr}"]
      interval: 2m
      timeout: 2m
      retries: 3
      start_period: 2m

volumes:
  stores:
