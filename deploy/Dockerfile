# Build from the repository's root: docker build --file deploy/Dockerfile --tag tailwatch .
FROM python:3.11.13-slim-bookworm AS base
# numba keeps compiled code by processor model. A generic one makes the cache good on any machine.
ENV PATH=/opt/tailwatch/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/tailwatch \
    NUMBA_CPU_NAME=generic \
    PYTHONUNBUFFERED=1

FROM base AS build
# Faust has no wheel for Linux on Arm.
RUN apt-get update && apt-get install --yes --no-install-recommends build-essential
COPY pyproject.toml README.md /source/
COPY models /source/models
COPY monitor /source/monitor
COPY streams /source/streams
COPY tailwatch /source/tailwatch
COPY tailwatch_text /source/tailwatch_text
# This numba checks its cache against the source's contents. Older ones go by file times, which an
# image's layers round off.
RUN python -m venv /opt/tailwatch \
    && /opt/tailwatch/bin/pip install --no-cache-dir /source "numba>=0.68"
RUN python -c "from models.warm import compile_all; compile_all()"
RUN python -c "from streams.bursts import compile_kernels; compile_kernels()"
RUN tailwatch demo --write /opt/demo
COPY deploy/demo/desk.toml deploy/demo/feed.py /opt/demo/

FROM base
RUN useradd --uid 10001 --create-home tailwatch
COPY --from=build /opt /opt
# numba reads only a cache that it can also write to.
COPY --from=build --chown=10001:10001 /var/cache/tailwatch /var/cache/tailwatch
USER 10001
WORKDIR /home/tailwatch
EXPOSE 6066
ENTRYPOINT ["tailwatch"]
CMD ["--help"]
