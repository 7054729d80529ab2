# One image for the scheduler, the workers and the driver. Build it from the repository's root.
FROM python:3.11-slim AS build
RUN python -m venv /opt/venv
ENV PATH=/opt/venv/bin:$PATH PIP_NO_CACHE_DIR=1
WORKDIR /source

# A package index that serves CPU builds of torch. See docs/deploy.md.
ARG TORCH_INDEX=
COPY constraints.txt ./
COPY deploy/install-torch.sh deploy/
RUN sh deploy/install-torch.sh

COPY . .
RUN pip install -c constraints.txt .

FROM python:3.11-slim
RUN useradd --uid 1000 --create-home wavematch && install -d -o wavematch /stores
COPY --from=build /opt/venv /opt/venv
COPY deploy/run_driver.py deploy/dask_health.py /opt/deploy/
ENV PATH=/opt/venv/bin:$PATH PYTHONUNBUFFERED=1
USER 1000
WORKDIR /home/wavematch
CMD ["wavematch", "--help"]
