FROM python:3.11-slim-bookworm AS build
WORKDIR /src
COPY . .
# The compiler is for the AMQP library, and stays behind in this stage.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends gcc libc6-dev \
    && rm -rf /var/lib/apt/lists/* \
    && python -m venv /opt/tieline \
    && /opt/tieline/bin/pip install --no-cache-dir --constraint constraints.txt '.[amqp]'

FROM python:3.11-slim-bookworm
RUN useradd --system --uid 8400 --no-create-home --home-dir /var/lib/tieline tieline \
    && install --directory --owner tieline --mode 0700 /var/lib/tieline /var/lib/tieline/keys
COPY --from=build /opt/tieline /opt/tieline
# libpq looks below HOME for its files for TLS, also if the image is run as another user.
ENV PATH="/opt/tieline/bin:$PATH" HOME=/var/lib/tieline TIELINE_CONFIG=/etc/tieline/tieline.toml
USER 8400
VOLUME /var/lib/tieline
EXPOSE 8400
HEALTHCHECK --interval=10s --timeout=10s --start-period=30s CMD ["tieline", "status"]
ENTRYPOINT ["tieline"]
CMD ["serve"]
