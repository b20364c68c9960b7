"""A scan's headline and the cells of its table, alike in the terminal and on the page."""

import math
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from opanalysis.services.scan_document import Scan, ServiceRow, instant
from opanalysis.units import format_number, format_rate

# The notices that call for a change, as opposed to those that qualify a figure.
_FLAGS = (
    "autoscaler_target_unreached",
    "autoscaler_max_too_low",
    "autoscaler_target_too_high",
    "replicas_cannot_meet_target",
    "target_not_measured",
    "overprovisioned",
    "pool_may_fill_first",
)
_FILLS = {"cpu": "CPU", "pool": "pool", None: "-"}


class Column(NamedTuple):
    heading: str
    meaning: str
    text: Callable[[ServiceRow], str]
    order: Callable[[ServiceRow], float | str | None]


def _each(row: ServiceRow) -> str:
    return "-" if row.capacity_per_replica is None else format_rate(row.capacity_per_replica)


def _interval(row: ServiceRow) -> str:
    low, high = row.capacity_per_replica_low, row.capacity_per_replica_high
    if low is None:
        return "-"
    if low < 10:
        return f"{format_number(low)}+" if high is None else f"{format_number(low)}-{format_number(high)}"
    return f"{math.floor(low)}+" if high is None else f"{math.floor(low)}-{math.ceil(high)}"


def _growth(row: ServiceRow) -> str:
    if row.weekly_growth is None:
        return "-"
    return f"{row.weekly_growth:+.1%} ({row.weekly_growth_low:+.1%} to {row.weekly_growth_high:+.1%})"


def _needs(row: ServiceRow) -> str:
    best, safe = row.min_replicas, row.min_replicas_cautious
    if best is None:
        count = "?"
    elif safe is None:
        count = f"{best}+"
    else:
        count = f"{best}-{safe}" if safe > best else str(best)
    return f"{count}{'!' if row.slo_met is False else ''}"


def _full_on(row: ServiceRow) -> str:
    return row.saturates_on or "-"


COLUMNS = (
    Column("service", "Its namespace and name", lambda row: row.title, lambda row: row.title),
    Column(
        "peak",
        "Requests a second in the busiest five minutes",
        lambda row: "-" if row.peak_rate is None else format_rate(row.peak_rate),
        lambda row: row.peak_rate,
    ),
    Column("pods", "Replicas at the peak", lambda row: str(row.replicas or "-"), lambda row: row.replicas),
    Column("each", "The most that one replica can take", _each, lambda row: row.capacity_per_replica),
    Column("90%", "The interval of that capacity", _interval, lambda row: row.capacity_per_replica_low),
    Column(
        "basis",
        "It was seen to fill (saturation), or the capacity was extrapolated (curve)",
        lambda row: row.basis.replace("none", "-"),
        lambda row: row.basis,
    ),
    Column(
        "busy",
        "The peak as a share of the capacity then",
        lambda row: "-" if row.utilization is None else f"{row.utilization:.0%}",
        lambda row: row.utilization,
    ),
    Column(
        "fills",
        "The CPU, or a pool while the CPU idles",
        lambda row: _FILLS[row.fills],
        lambda row: row.fills,
    ),
    Column(
        "needs", "Replicas for the load; ! if it would miss the target", _needs, lambda row: row.min_replicas
    ),
    Column(
        "growth",
        "Of the daily peaks in a week, with its 90% interval",
        _growth,
        lambda row: row.weekly_growth,
    ),
    Column("full on", "When growth reaches the limit", _full_on, lambda row: row.saturates_on),
)


def load_words(scan: Scan) -> str:
    return "the peak" if scan.request.load == 1 else f"{format_number(scan.request.load)}x the peak"


def headline(scan: Scan) -> str:
    rows, first = scan.services, scan.services[0]
    among = f"{len(rows)} services" if len(rows) > 1 else "the one service"
    if first.utilization is None:
        sentences = [f"The history shows no limit for {'any of ' * (len(rows) > 1)}{among}."]
    elif len(rows) > 1:
        sentences = [
            f"Of {among}, {first.title} has the least room: {first.utilization:.0%} busy at its peak."
        ]
    else:
        sentences = [f"{first.title} is {first.utilization:.0%} busy at its peak."]
    if scan.request.slos:
        targets = " and ".join(target.text for target in scan.request.slos)
        met = [row.slo_met for row in rows if row.peak_rate]
        counts = [f"{met.count(False) or 'none'} would miss {targets}", f"{met.count(True)} would not"]
        counts = counts[: 1 + (True in met and False in met)] if scan.slo_met is not None else []
        if None in met or not counts:
            counts.append(f"the data cannot tell for {met.count(None) if counts else 'any'}")
        if unmeasured := len(rows) - len(met):
            counts.append(f"{unmeasured} showed no requests")
        sentences.append(f"At {load_words(scan)}, {'; '.join(counts)}.")
    return " ".join(sentences)


def legend(scan: Scan) -> str:
    targets = " and ".join(target.text for target in scan.request.targets)
    misses = "; ! marks a miss with the replicas that it would have" if scan.slo_met is False else ""
    return (
        f'"each" is the capacity of one replica. "needs" is the replicas for {targets} at '
        f"{load_words(scan)}, from the best estimate to the safe count{misses}."
    )


def remarks(row: ServiceRow) -> list[str]:
    """What calls for a change, and what happened to the service."""
    said = [notice.text for notice in row.notices if notice.code in _FLAGS]
    if events := [each for each in row.episodes if each.kind != "resize"]:
        counts = Counter(each.kind for each in events)
        named = (f"{count} {kind}{'s' * (count > 1)}" for kind, count in counts.items())
        lasting = [f", and the {each.kind} still lasts" for each in row.episodes if each.end is None]
        latest = instant(max(each.start for each in events)) or ""
        when = f"{'the latest ' * (len(events) > 1)}on {latest[:10]} at {latest[11:16]} UTC"
        said.append(f"It had {', '.join(named)}, {when}{''.join(lasting[-1:])}.")
    return said


def why_unknown(row: ServiceRow) -> str | None:
    reasons = (notice.text for notice in row.notices if notice.code not in _FLAGS)
    return next(reasons, None) if row.capacity_per_replica is None else None
