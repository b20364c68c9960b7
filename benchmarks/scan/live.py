"""`opanalysis scan` from end to end: real processes under changing load, scraped by a real Prometheus.

    python -m benchmarks.scan.live FOLDER --seconds 150

The truth is what one replica completes when it is flooded, after the scanned time has ended. A folder that
holds a recording is only scanned again.
"""

import argparse
import asyncio
import json
import random
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple
from urllib.request import urlopen

from benchmarks.scan.backfill import free_port, prometheus
from benchmarks.speed.processes import measure, opanalysis


class Service(NamedTuple):
    name: str
    library: str
    replicas: int
    workers: int
    seconds: float
    busiest: float  # the highest share of its nominal capacity


SERVICES = (Service("orders", "client", 2, 4, 0.02, 0.85), Service("catalog", "otel", 3, 2, 0.015, 0.7))
LEVELS = (0.3, 0.6, 0.9, 0.45, 1.0, 0.75, 0.2, 0.85, 0.55, 0.95)
FLOOD_SECONDS = 8


async def request(port: int, path: str = "/work") -> None:
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    writer.write(f"GET {path} HTTP/1.0\r\n\r\n".encode())
    await reader.read()
    writer.close()


async def drive(service: Service, ports: list[int], seconds: float) -> float:
    """Poisson arrivals, each to any replica. Gives the highest rate of a level."""
    chance, nominal = random.Random(service.name), service.replicas * service.workers / service.seconds
    due = began = time.monotonic()
    counts = [0] * len(LEVELS)
    async with asyncio.TaskGroup() as requests:
        while (level := int((due - began) / seconds * len(LEVELS))) < len(LEVELS):
            await asyncio.sleep(due - time.monotonic())
            requests.create_task(request(chance.choice(ports)))
            counts[level] += 1
            due += chance.expovariate(nominal * service.busiest * LEVELS[level])
    return max(counts) * len(LEVELS) / seconds


async def flood(service: Service, port: int) -> float:
    async def client() -> int:
        done, end = 0, time.monotonic() + FLOOD_SECONDS
        while time.monotonic() < end:
            await request(port)
            done += time.monotonic() < end
        return done

    return sum(await asyncio.gather(*(client() for _ in range(4 * service.workers)))) / FLOOD_SECONDS


async def exercise(ports: dict[Service, list[int]], url: str, seconds: float) -> dict:
    wanted = sum(map(len, ports.values()))
    while True:
        with suppress(OSError), urlopen(f"{url}/api/v1/query?query=up==1") as reply:
            if len(json.load(reply)["data"]["result"]) == wanted:
                break
        await asyncio.sleep(0.2)
    peaks = await asyncio.gather(*(drive(service, own, seconds) for service, own in ports.items()))
    until = time.time()
    await asyncio.sleep(1)
    floods = await asyncio.gather(*(flood(service, own[0]) for service, own in ports.items()))
    truth = {each.name: (each.replicas, *pair) for each, *pair in zip(ports, peaks, floods, strict=True)}
    return {"until": until, "services": truth}


def record(folder: Path, seconds: float) -> None:
    ports = {service: [free_port() for _ in range(service.replicas)] for service in SERVICES}
    jobs = [
        {"job_name": service.name, "static_configs": [{"targets": [f"127.0.0.1:{port}" for port in own]}]}
        for service, own in ports.items()
    ]
    config = json.dumps({"global": {"scrape_interval": "1s"}, "scrape_configs": jobs})
    with ExitStack() as stack:
        for service, own in ports.items():
            for port in own:
                arguments = map(str, (service.library, port, service.workers, service.seconds))
                command = [sys.executable, "-m", "benchmarks.scan.instrumented", *arguments]
                stack.callback(stack.enter_context(subprocess.Popen(command)).terminate)
        url = stack.enter_context(prometheus(folder, config=config))
        (folder / "truth.json").write_text(json.dumps(asyncio.run(exercise(ports, url, seconds))))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seconds", type=float, default=150)
    asked = parser.parse_args()
    asked.folder.mkdir(parents=True, exist_ok=True)
    if not (asked.folder / "truth.json").exists():
        record(asked.folder, asked.seconds)
    truth = json.loads((asked.folder / "truth.json").read_text())
    with prometheus(asked.folder) as url:
        scan = json.loads(
            measure(opanalysis("scan", url, "--until", f"{truth['until']:.0f}", "--json")).output
        )
    for row in scan["services"]:
        replicas, peak, capacity = truth["services"][row["name"]]
        print(
            f"{row['name']}, by {row['metric']}: fills {row['fills']}", *(n["code"] for n in row["notices"])
        )
        true = {"replicas": replicas, "peak_rate": peak, "capacity_per_replica": capacity}
        for key, value in (true | {"utilization": peak / replicas / capacity}).items():
            error = "unknown" if row[key] is None else f"{row[key]:.3g} ({row[key] / value - 1:+.1%})"
            print(f"  {key}: {error}, truly {value:.3g}")
        print(f"  interval: {row['capacity_per_replica_low']} to {row['capacity_per_replica_high']}")


if __name__ == "__main__":
    main()
