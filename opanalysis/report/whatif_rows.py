"""The document of `whatif` as rows of a spreadsheet."""

from opanalysis.fitted.model import Estimate
from opanalysis.models.scalability import Estimate as LawEstimate
from opanalysis.whatif.whatif_schema import Outcome, WhatifDocument

Row = dict[str, float | None]


def whatif_rows(document: WhatifDocument) -> list[Row]:
    """A row for each scenario or, from a table of concurrency, for each level on the fitted curve."""
    scenarios, law = document.scenarios, document.scalability
    if law and not scenarios:
        return [
            {"concurrency": each.concurrency, **_ends("throughput", each.throughput)}
            for each in law.predictions or law.curve
        ]
    timed = [each.response_seconds for each in scenarios if each.response_seconds]
    statistics = list(timed[0]) if timed else ["mean", "p50", "p95", "p99"]
    return [_row(scenario, statistics) for scenario in scenarios]


def _row(scenario: Outcome, statistics: list[str]) -> Row:
    system, wait = scenario.system, scenario.wait_seconds
    row: Row = {
        "rate": scenario.rate,
        "load": scenario.load,
        "users": scenario.users,
        "servers": system.servers,
        "speedup": system.speedup,
        "stable": scenario.stable,
        "utilization": scenario.utilization,
        "backlog_growth": scenario.backlog_growth,
        "slo_met": scenario.slo_met,
    }
    row |= {f"servers_{station}": count for station, count in system.station_servers.items()}
    row |= {f"speedup_{station}": speed for station, speed in system.station_speedups.items()}
    for name in statistics:
        row |= _ends(f"{name}_response", scenario.response(name), "_seconds")
    row |= _ends("mean_wait", wait.mean if wait else None, "_seconds")
    row |= _ends("loss", scenario.loss)
    if spike := scenario.spike:
        row |= _ends("spike_worst_delay", spike.worst_delay_seconds, "_seconds")
        row |= _ends("spike_drain", spike.drain_seconds, "_seconds")
    return row | {"replicas": system.replicas}


def _ends(name: str, estimate: Estimate | LawEstimate | None, unit: str = "") -> Row:
    value, low, high = (estimate.value, estimate.low, estimate.high) if estimate else (None, None, None)
    return {f"{name}{unit}": value, f"{name}_low{unit}": low, f"{name}_high{unit}": high}
