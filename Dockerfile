FROM python:3.11-slim-bookworm AS build
WORKDIR /src
COPY . .
RUN python -m venv /opt/tieline \
    && /opt/tieline/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim-bookworm
RUN useradd --system --uid 8400 --no-create-home tieline \
    && install --directory --owner tieline --mode 0700 /var/lib/tieline /var/lib/tieline/keys
COPY --from=build /opt/tieline /opt/tieline
ENV PATH="/opt/tieline/bin:$PATH" TIELINE_CONFIG=/etc/tieline/tieline.toml
USER 8400
VOLUME /var/lib/tieline
EXPOSE 8400
HEALTHCHECK --interval=10s --timeout=10s --start-period=30s CMD ["tieline", "status"]
ENTRYPOINT ["tieline"]
CMD ["serve"]
