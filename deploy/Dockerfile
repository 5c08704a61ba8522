# One image for the gateway, the Ray head and the workers, so that their versions always match.
#   CPU:   docker build -f deploy/Dockerfile -t isofront:cpu .
#   CUDA:  docker build -f deploy/Dockerfile -t isofront:cuda --build-arg EXTRAS='[cuda12]' .
# The CUDA libraries come from wheels, so the host needs only NVIDIA's driver and container toolkit.
FROM python:3.11-slim

ARG EXTRAS=""
# KubeRay's probes call wget.
RUN apt-get update && apt-get install -y --no-install-recommends wget && rm -rf /var/lib/apt/lists/*
COPY . /source
RUN pip install --no-cache-dir -c /source/constraints.txt "/source${EXTRAS}" && rm -r /source

# With this file in its home, and the variables below, Ray reports nothing and probes no cloud.
RUN useradd --create-home --uid 1000 isofront \
    && echo '{}' > /home/isofront/ray_bootstrap_config.yaml \
    && install -d -o isofront /data /cache
ENV HOME=/home/isofront \
    CUPY_CACHE_DIR=/cache/cupy \
    NUMBA_CACHE_DIR=/cache/numba \
    RAY_USAGE_STATS_ENABLED=0 \
    RAY_USAGE_STATS_REPORT_URL="" \
    RAY_AUTH_MODE=token \
    RAY_ENABLE_UV_RUN_RUNTIME_ENV=0 \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility
USER 1000
# The code suits the builder's processor. On another kind, the first job compiles its own.
RUN isofront compile
WORKDIR /data
EXPOSE 50551
CMD ["isofront", "serve", "--data", "/data"]
