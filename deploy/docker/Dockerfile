# From the project's root: docker build -f deploy/docker/Dockerfile -t linkgasp:0.3.0 .
# Add your simulators in an image built on this one.
FROM python:3.11-slim
COPY pyproject.toml README.md /source/
COPY _linkgasp_common /source/_linkgasp_common
COPY emulation /source/emulation
COPY linkgasp /source/linkgasp
COPY orchestrator /source/orchestrator
COPY simulators /source/simulators
COPY deploy/scheduler/scheduler.sh deploy/scheduler/worker.sh /opt/linkgasp/
# Keys are mounted when a container starts. The build stops here if one has got past .dockerignore.
RUN ! grep -rlE -e "-BEGIN [A-Z ]*PRIVATE KEY-" /source /opt/linkgasp
RUN pip install --no-cache-dir "/source[cluster]" && useradd --create-home --uid 1000 linkgasp
ENV PATH=/opt/linkgasp:$PATH NUMBA_CACHE_DIR=/tmp/numba
USER 1000
WORKDIR /campaign
CMD ["linkgasp", "--help"]
