# Any Debian-like image with python3 (3.11 to 3.13) and its venv module will do.
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
ENV PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /src
COPY pyproject.toml requirements.lock README.md LICENSE ./
COPY bids_app bids_app
# As constraints, the lock file gives its versions without bringing the tools for development.
# Bytecode is compiled here because a read-only image would otherwise compile it at every start.
RUN python3 -m venv /opt/cortistat \
    && /opt/cortistat/bin/pip install --no-cache-dir --no-compile --only-binary :all: \
        --constraint requirements.lock ".[cluster]" \
    && /opt/cortistat/bin/pip uninstall --yes pip setuptools \
    && find /opt/cortistat/lib -type d -name tests -not -path "*/numpy/*" -prune -exec rm -r {} + \
    && /opt/cortistat/bin/python -m compileall -q -j 0 --invalidation-mode unchecked-hash \
        /opt/cortistat/lib
WORKDIR /
RUN /opt/cortistat/bin/python -m bids_app.cli.prebuild /opt/cortistat/prebuilt \
    && chmod -R a+rX /opt/cortistat

FROM ${BASE}
ARG REVISION=""
LABEL org.opencontainers.image.title="cortistat" \
    org.opencontainers.image.description="A BIDS App for MEG and EEG source statistics" \
    org.opencontainers.image.authors="The cortistat developers" \
    org.opencontainers.image.licenses="BSD-3-Clause" \
    org.opencontainers.image.version="0.2.0" \
    org.opencontainers.image.revision="${REVISION}"
COPY --from=build /opt/cortistat /opt/cortistat
# Boutiques starts a login shell, which sets PATH anew.
RUN ln -s /opt/cortistat/bin/cortistat /opt/cortistat/bin/cortistat-demo /usr/local/bin/
ENV PATH=/opt/cortistat/bin:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin \
    CORTISTAT_PREBUILT=/opt/cortistat/prebuilt \
    LANG=C.UTF-8 \
    PYTHONUNBUFFERED=1
# `docker stop` then ends a run as Ctrl-C does.
STOPSIGNAL SIGINT
ENTRYPOINT ["cortistat"]
CMD ["--help"]
