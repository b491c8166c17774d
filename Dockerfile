ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
# Add "cap" for the gateway: --build-arg EXTRAS=notify,cap
ARG EXTRAS=notify
WORKDIR /src
COPY pyproject.toml README.md config/constraints.txt ./
COPY warnrelay warnrelay
RUN python3 -m venv /opt/warnrelay \
    && PIP_CONSTRAINT=/src/constraints.txt /opt/warnrelay/bin/pip install --no-cache-dir ".[${EXTRAS}]" dumb-init \
    && /opt/warnrelay/bin/pip uninstall --yes pip setuptools

FROM ${BASE}
COPY --from=build /opt/warnrelay /opt/warnrelay
RUN install -d -o 10001 -g 10001 /var/lib/warnrelay
# A mounted config can change the address, but not the state folder, which must stay on the volume.
ENV PATH=/opt/warnrelay/bin:$PATH \
    WARNRELAY_STATE_DIR=/var/lib/warnrelay \
    WARNRELAY_DEFAULT_HTTP_LISTEN=[::]:9277
USER 10001:10001
VOLUME /var/lib/warnrelay
EXPOSE 9276/udp 9277/tcp 9278/tcp
HEALTHCHECK --interval=30s --timeout=15s --start-period=15s \
    CMD ["python3", "-m", "warnrelay.cli.container_health"]
# The init reaps what a killed command sink leaves behind. It signals only the daemon.
ENTRYPOINT ["dumb-init", "--single-child", "--", "warnrelay"]
CMD ["run"]
