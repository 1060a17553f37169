# From the project's root: docker build -f docker/Dockerfile -t pairwatch:0.1.0 .
FROM python:3.12.11-slim-bookworm AS base
ENV PATH=/opt/pairwatch/bin:$PATH PYTHONUNBUFFERED=1
RUN useradd --uid 10001 --user-group --create-home pairwatch \
    && install -d -o pairwatch -g pairwatch /var/lib/pairwatch

FROM base AS build
# Extras of the package, with their brackets: --build-arg EXTRAS='[parquet]'
ARG EXTRAS=""
WORKDIR /src
COPY LICENSE README.md pyproject.toml constraints.txt ./
COPY core core
COPY agent agent
COPY widgets widgets
RUN python -m venv /opt/pairwatch \
    && /opt/pairwatch/bin/pip install --no-cache-dir -c constraints.txt ".${EXTRAS}"

FROM build AS notebook
RUN /opt/pairwatch/bin/pip install --no-cache-dir -c constraints.txt ".[notebook,plot]" jupyterlab
COPY --chown=10001:10001 examples/notebooks /home/pairwatch/notebooks
USER 10001:10001
WORKDIR /home/pairwatch/notebooks
EXPOSE 8888
CMD ["jupyter", "lab", "--ip=0.0.0.0", "--port=8888", "--no-browser"]

FROM base AS agent
COPY --from=build /opt/pairwatch /opt/pairwatch
USER 10001:10001
WORKDIR /var/lib/pairwatch
VOLUME /var/lib/pairwatch
EXPOSE 9469
# For another port or for TLS, set PAIRWATCH_URL, and SSL_CERT_FILE for an authority of your own.
ENV PAIRWATCH_URL=http://127.0.0.1:9469
HEALTHCHECK --interval=15s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import os, urllib.request as r; r.build_opener(r.ProxyHandler({})).open(os.environ['PAIRWATCH_URL'] + '/healthz', timeout=5)"]
ENTRYPOINT ["pairwatch"]
CMD ["run", "/etc/pairwatch/pairwatch.toml"]
