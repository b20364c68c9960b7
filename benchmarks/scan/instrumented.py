"""A real HTTP service with a pool of workers, measured by prometheus-client or by the OpenTelemetry SDK.

python -m benchmarks.scan.instrumented LIBRARY PORT WORKERS SECONDS
"""

import asyncio
import random
import sys
import time

from prometheus_client import Histogram, generate_latest


def recorder(library: str):
    if library == "client":
        histogram = Histogram("http_request_duration_seconds", "Response time", ["handler", "code"])
        return lambda path, seconds: histogram.labels(path, "200").observe(seconds)
    from opentelemetry.exporter.prometheus import PrometheusMetricReader
    from opentelemetry.sdk.metrics import MeterProvider

    meter = MeterProvider(metric_readers=[PrometheusMetricReader()]).get_meter("service")
    bounds = [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10]
    instrument = meter.create_histogram(
        "http.server.request.duration", "s", explicit_bucket_boundaries_advisory=bounds
    )
    return lambda path, seconds: instrument.record(
        seconds, {"http.route": path, "http.response.status_code": 200}
    )


async def serve(library: str, port: int, workers: int, seconds: float) -> None:
    record, pool = recorder(library), asyncio.Semaphore(workers)

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        path = (await reader.readuntil(b"\r\n\r\n")).split()[1].decode()
        began, body = time.perf_counter(), b""
        if path == "/metrics":
            body = generate_latest()
        else:
            async with pool:
                await asyncio.sleep(random.gammavariate(2, seconds / 2))
        record(path, time.perf_counter() - began)
        writer.write(b"HTTP/1.0 200 OK\r\nContent-Type: text/plain; version=0.0.4\r\n\r\n" + body)
        writer.close()

    await (await asyncio.start_server(answer, "127.0.0.1", port, backlog=4096)).serve_forever()


if __name__ == "__main__":
    asyncio.run(serve(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), float(sys.argv[4])))
