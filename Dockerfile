# Any image with Python 3.11 or later as `python`, and its venv module.
ARG BASE=python:3.12-slim

FROM $BASE AS build
# "[tracing]" adds OpenTelemetry.
ARG EXTRAS=
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY app app
COPY migrations migrations
RUN python -m venv /opt/stagedoor \
    && /opt/stagedoor/bin/pip install --no-cache-dir --constraint constraints.txt ".$EXTRAS"

FROM $BASE
RUN useradd --system --uid 10001 stagedoor && install -d -o stagedoor -m 0700 /data
COPY --from=build /opt/stagedoor /opt/stagedoor
ENV PATH=/opt/stagedoor/bin:$PATH SSO_DATA_DIR=/data
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import urllib.request as web; web.build_opener(web.ProxyHandler({})).open('http://127.0.0.1:8000/readyz')"]
ENTRYPOINT ["stagedoor"]
CMD ["serve", "--host", "0.0.0.0"]
