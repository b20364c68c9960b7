"""The document of `whatif` as rows of a spreadsheet."""

from typing import Any

Document = dict[str, Any]
_ENDS = {"value": "", "low": "_low", "high": "_high"}
_PLAIN = ("rate", "load", "users", "servers", "speedup", "stable", "utilization", "backlog_growth", "slo_met")


def whatif_rows(document: Document) -> list[Document]:
    """A row for each scenario or, from a table of concurrency, for each level on the fitted curve."""
    scenarios = document["scenarios"]
    if not scenarios:
        law = document["scalability"]
        return [
            {"concurrency": each["concurrency"], **_ends("throughput", each["throughput"])}
            for each in law["predictions"] or law["curve"]
        ]
    timed = [each["response_seconds"] for each in scenarios if each["response_seconds"]]
    statistics = list(timed[0]) if timed else ["mean", "p50", "p95", "p99"]
    return [_row(scenario, statistics) for scenario in scenarios]


def _row(scenario: Document, statistics: list[str]) -> Document:
    row = {name: scenario[name] for name in _PLAIN}
    for kind, named in (("servers", "station_servers"), ("speedup", "station_speedups")):
        row |= {f"{kind}_{station}": value for station, value in scenario[named].items()}
    for name in statistics:
        row |= _ends(f"{name}_response", (scenario["response_seconds"] or {}).get(name), "_seconds")
    row |= _ends("mean_wait", (scenario["wait_seconds"] or {}).get("mean"), "_seconds")
    row |= _ends("loss", scenario["loss"])
    if spike := scenario.get("spike"):
        for name in ("worst_delay", "drain"):
            row |= _ends(f"spike_{name}", spike[f"{name}_seconds"], "_seconds")
    return row


def _ends(name: str, estimate: Document | None, unit: str = "") -> Document:
    return {f"{name}{suffix}{unit}": estimate and estimate[end] for end, suffix in _ENDS.items()}
