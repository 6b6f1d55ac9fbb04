FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml requirements.txt README.md LICENSE ./
COPY agent agent
COPY app app
COPY migrations migrations
COPY simulator simulator
RUN python -m venv /opt/flexcall && /opt/flexcall/bin/pip install --no-cache-dir --constraint requirements.txt ".[postgres]"

FROM python:3.11-slim
RUN useradd --create-home --uid 10001 flexcall && install -d -o flexcall /data
COPY --from=build /opt/flexcall /opt/flexcall
# The package is read-only to this user, so compiled kernels are kept with the data.
ENV PATH=/opt/flexcall/bin:$PATH NUMBA_CACHE_DIR=/data/.kernels PYTHONUNBUFFERED=1
USER flexcall
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=10s --start-period=90s \
    CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/readyz', timeout=8)"]
CMD ["flexcall", "serve", "--host", "0.0.0.0"]
