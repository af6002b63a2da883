# From the top of the checkout: docker build -f examples/mixed/Dockerfile -t orbitd/outlines .
ARG BASE=debian:bookworm-slim
FROM $BASE
RUN python3 -c 'import numpy' || { apt-get update && \
    apt-get install -y --no-install-recommends python3-numpy python3-threadpoolctl && rm -r /var/lib/apt/lists/*; }
COPY sdk/python/orbitd /app/orbitd
COPY examples/mixed/outlines.py /app/
ENTRYPOINT ["python3", "/app/outlines.py"]
