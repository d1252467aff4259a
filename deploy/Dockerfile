# From the repository's root: docker build -f deploy/Dockerfile -t gridcast .
# One image serves the engine and every Ray node, since they must hold the same code.
FROM python:3.11-slim AS build
COPY . /source
# KubeRay's probes need the agents of ray[default].
RUN python -m venv /opt/gridcast \
    && /opt/gridcast/bin/pip install --no-cache-dir --constraint /source/constraints.txt \
        '/source[confluent,models]' 'ray[default]'

FROM python:3.11-slim
# LightGBM needs libgomp1. A new Docker volume takes the owner of the folder that it is mounted on.
RUN apt-get update && apt-get install -y --no-install-recommends libgomp1 tini wget && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 gridcast \
    && install -d -o 1000 -g 1000 /var/lib/gridcast
COPY --from=build /opt/gridcast /opt/gridcast
# KubeRay starts Ray from a login shell, which resets PATH.
RUN ln -s /opt/gridcast/bin/ray /opt/gridcast/bin/gridcast /usr/local/bin/
# At Ray's default niceness of 15, any busy process starves the shards. By default each of its logs may reach 3 GB,
# and it starts workers anew for each refit.
ENV PATH=/opt/gridcast/bin:$PATH \
    RAY_USAGE_STATS_ENABLED=0 \
    RAY_USAGE_STATS_REPORT_URL=disabled:// \
    RAY_ROTATION_MAX_BYTES=4194304 \
    RAY_ROTATION_BACKUP_COUNT=1 \
    RAY_idle_worker_killing_time_threshold_ms=3600000 \
    RAY_worker_niceness=0
USER 1000
WORKDIR /home/gridcast
EXPOSE 8000
ENTRYPOINT ["tini", "--"]
CMD ["gridcast", "run", "/etc/gridcast/gridcast.toml", "--log-format", "json"]
