"""A small source for each kind of system that a report must make sense of."""

import json

import numpy as np

from opanalysis.models.kernels import fcfs_ends
from tests.pipeline.logs import T0, line, pool, steady

HOSTILE = (
    "/</script><script>window.broken=true</script>",
    "/<img src=x onerror=window.broken=true>",
    "/{{config}}%{x}[bold]&amp;'\"",
    "/\x1b[31mred\u202e",
    "/" + "\N{CJK UNIFIED IDEOGRAPH-691C}" * 60,
)


def ordinary():
    return pool(6000)


def no_queue():
    rng = np.random.default_rng(1)
    starts = np.cumsum(rng.exponential(1 / np.linspace(20, 60, 4000)))
    seconds = rng.gamma(3, 0.02, len(starts))
    return "".join(line(T0 + end, time) for end, time in sorted(zip(starts + seconds, seconds, strict=True)))


def overloaded():
    """Four servers of 40 ms, asked for 50 a second and then for 125."""
    rng = np.random.default_rng(2)
    starts = np.cumsum(rng.exponential(1 / np.repeat([50, 125], 3000)))
    ends = fcfs_ends(starts, rng.gamma(3, 0.04 / 3, len(starts)), 4)
    return "".join(line(T0 + end, end - start) for end, start in sorted(zip(ends, starts, strict=True)))


def one_request():
    return steady(1)


def counters(rows=240, step=60, columns=("throughput", "latency_ms", "utilization")):
    """One server of 10 ms under a load that swings from a fifth to seven tenths."""
    rng = np.random.default_rng(3)
    rate = 45 + 25 * np.sin(np.arange(rows) * 2 * np.pi / min(rows, 86400 / step)) + rng.normal(0, 1, rows)
    table = {
        "throughput": rate,
        "latency_ms": 10 / (1 - rate / 100) * rng.lognormal(0, 0.04, rows),
        "utilization": rate / 100 * rng.lognormal(0, 0.01, rows),
    }
    lines = (
        ",".join([str(T0 + step * at), *(f"{table[name][at]:.4f}" for name in columns)]) for at in range(rows)
    )
    return "\n".join([",".join(["time", *columns]), *lines, ""])


def disks(count=20):
    """As `iostat -xt` prints them. The last disk is the busiest."""
    rng = np.random.default_rng(4)
    blocks = ["Linux 6.1.0 (host) \t2026-05-28 \t_x86_64_\t(2 CPU)\n"]
    for at in range(60):
        rows = [f"2026-05-28T10:{at:02}:00+0000", "Device r/s w/s r_await w_await aqu-sz %util"]
        for disk in range(count):
            rate = (disk + 1) / count * (40 + 100 * at / 60) * rng.lognormal(0, 0.02)
            wait = 5 / (1 - rate / 200) * rng.lognormal(0, 0.02)
            rows.append(
                f"sd{chr(97 + disk)} {rate:.2f} 0.00 {wait:.2f} 0.00 {rate * wait / 1000:.2f} {rate / 2:.2f}"
            )
        blocks.append("\n".join(rows) + "\n")
    return "\n".join(blocks)


def routed(routes, count=1500):
    rng = np.random.default_rng(5)
    starts = np.cumsum(rng.exponential(1 / np.linspace(30, 70, count)))
    ends = fcfs_ends(starts, rng.gamma(3, 0.02 / 3, count), 2)
    return "".join(
        json.dumps(
            {"start": T0 + start, "duration_ms": (end - start) * 1000, "route": routes[at % len(routes)]}
        )
        + "\n"
        for at, (start, end) in enumerate(zip(starts.tolist(), ends.tolist(), strict=True))
    )
