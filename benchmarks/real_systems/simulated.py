"""Writes irregular servers as systems to grade, each seen through one kind of source."""

import json
from pathlib import Path

import numpy as np

from benchmarks.real_systems.irregular import Server

KINDS = ("log", "counters", "rate-steps", "user-steps")
EACH = 24
_FIRST_SEED = 5000  # the method was developed on other seeds
_EPOCH = 1.7e9


def written(folder: Path) -> Path:
    """`folder` is named KIND/NUMBER, and is kept once it is complete."""
    if (folder / "truth.json").exists():
        return folder
    kind = folder.parent.name
    seed = _FIRST_SEED + len(KINDS) * int(folder.name) + KINDS.index(kind)
    random = np.random.default_rng(seed)
    server = Server(
        capacity=float(random.choice([40, 200, 500])),
        knee=float(np.exp(random.uniform(0, 2.8))),
        sharpness=float(random.choice([1, 1.5, 2.5, 6])),
        cv=random.uniform(0.3, 1.5),
        drift=float(random.choice([0, 0.04, 0.08])),
        stall_seconds=float(random.choice([0, 0, 0.1, 0.4])),
    )
    if kind == "user-steps":
        lines, flags, measured = _closed(server, seed, random.choice([0, 3]) * server.knee / server.capacity)
    else:
        lines, flags, measured = _open(server, seed, kind)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "quiet.csv").write_text("\n".join(lines) + "\n")
    truth = {"flags": flags, "measured": measured, "capacity": server.capacity}
    (folder / "truth.json").write_text(json.dumps(truth))
    return folder


def _settled(starts, ends):
    """The response times after a warm-up of two seconds."""
    return (ends - starts)[starts > 2]


def _closed(server: Server, seed: int, think: float):
    """Steps of users up to the knee. It is asked about 1.6 and 3 times as many."""
    knee = server.knee + 1 + think * server.capacity
    steps = sorted({max(1, round(knee * share)) for share in (0.1, 0.2, 0.35, 0.5, 0.7, 1)})
    lines, measured = ["users,rps,latency_s"], []
    for users in steps:
        times = _settled(*server.run(seed * 100 + users, 40, users=[users], think=think))
        lines.append(f"{users},{len(times) / 38},{times.mean()}")
    for users in (max(round(knee * factor), steps[-1] + 1) for factor in (1.6, 3)):
        times = _settled(*server.run(seed * 100 + 99, 90, users=[users], think=think))
        measured.append({"users": users, "think": think, "mean": times.mean()})
    return lines, ["--step", "60s"], measured


def _open(server: Server, seed: int, kind: str):
    """Six rates from 20 to 60% of the capacity. It is asked about 72% and 82%."""
    seconds, measured = 30 if kind == "log" else 100, []
    starts, ends = server.run(seed, seconds, list(server.capacity * np.linspace(0.2, 0.6, 6)))
    for rate in (0.72 * server.capacity, 0.82 * server.capacity):
        means = [_settled(*server.run(seed * 100 + run, 100, [rate])).mean() for run in range(1, 5)]
        error = np.std(means, ddof=1) / len(means) ** 0.5
        measured.append({"rate": rate, "mean": np.mean(means), "mean_standard_error": error})
    if kind == "log":
        rows = (f"{_EPOCH + a:.4f},{(b - a) * 1e3:.2f}" for a, b in zip(starts, ends, strict=True))
        return ["start,duration_ms", *rows], [], measured
    width = 10 if kind == "counters" else seconds
    interval = (ends // width).astype(int)
    counts, sums = (np.bincount(interval, each)[: 6 * seconds // width] for each in (None, ends - starts))
    rows = (f"{count / width},{total / count}" for count, total in zip(counts, sums, strict=True))
    return ["rps,latency_s", *rows], ["--step", f"{width}s"], measured
