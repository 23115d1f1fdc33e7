# docs/deployment.md says how to run this image.
ARG PYTHON_VERSION=3.12

FROM python:${PYTHON_VERSION}-slim AS base
# rasterio's wheel needs the system's expat. Debian withdraws old versions, so none is pinned.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libexpat1 \
    && rm -rf /var/lib/apt/lists/*
# Only /data and /tmp are ever written to.
ENV PATH=/opt/zdsub/venv/bin:$PATH \
    PYTHONSAFEPATH=1 \
    PYTHONUNBUFFERED=1 \
    XDG_CACHE_HOME=/tmp/zdsub \
    NUMBA_CACHE_DIR=/tmp/zdsub/numba \
    MPLCONFIGDIR=/tmp/zdsub/matplotlib \
    ZDSUB_PREBUILT=/opt/zdsub/prebuilt


FROM base AS build
ENV UV_PROJECT_ENVIRONMENT=/opt/zdsub/venv \
    UV_COMPILE_BYTECODE=1 \
    UV_NO_CACHE=1 \
    UV_PYTHON_DOWNLOADS=never
RUN pip install --no-cache-dir uv==0.13.15
WORKDIR /source
# The dependencies come first, so that a change to the code reuses their layer.
COPY pyproject.toml uv.lock ./
RUN uv sync --frozen --no-dev --extra fetch --no-install-project
COPY README.md data_catalog.yaml ./
COPY app app
COPY zdsub zdsub
RUN uv sync --frozen --no-dev --extra fetch --no-editable
RUN ZDSUB_HOME="$ZDSUB_PREBUILT" python -m zdsub.server.container zdsub build france-demo \
    && python -m zdsub.server.container python -m zdsub.cli.warm_up \
    && python -c "import matplotlib.font_manager" \
    && mv "$XDG_CACHE_HOME" "$ZDSUB_PREBUILT/cache" \
    && chmod -R a+rX "$ZDSUB_PREBUILT"


FROM base
# Group 0 may write to /data too, for platforms that pick the user's number themselves.
RUN useradd --uid 1000 --create-home zdsub \
    && install --directory --owner 1000 --group 0 --mode 775 /data
COPY --from=build /opt/zdsub /opt/zdsub
ENV ZDSUB_ADDRESS=0.0.0.0 \
    ZDSUB_HOME=/data/zdsub-home
USER 1000
# A data_catalog.yaml in the volume replaces the packaged one.
WORKDIR /data
VOLUME /data
EXPOSE 5006
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s \
    CMD ["python", "-m", "zdsub.server.hosting"]
ENTRYPOINT ["python", "-m", "zdsub.server.container", "zdsub"]
CMD ["serve"]
