# From the repository's root:  docker build -f deploy/Dockerfile -t opanalysis .
FROM python:3.11-slim AS build
COPY pyproject.toml hatch_build.py README.md LICENSE /src/
COPY sample_logs /src/sample_logs
COPY opanalysis /src/opanalysis
COPY collectors /src/collectors
RUN python -m venv /opt/opanalysis && /opt/opanalysis/bin/pip install --no-cache-dir /src

FROM python:3.11-slim
COPY --from=build /opt/opanalysis /opt/opanalysis
RUN install -d -o 10001 -g 10001 /var/lib/opanalysis
# Inside a container, loopback cannot be scraped. Kernels that the build left out compile into the volume.
ENV PATH=/opt/opanalysis/bin:$PATH \
    OPANALYSIS_LISTEN=0.0.0.0:19476 \
    OPANALYSIS_STATE=/var/lib/opanalysis/state.jsonl \
    NUMBA_CACHE_DIR=/var/lib/opanalysis/kernels
USER 10001:10001
VOLUME /var/lib/opanalysis
EXPOSE 19476
ENTRYPOINT ["opanalysis"]
CMD ["serve", "/var/log/app/access.log"]
