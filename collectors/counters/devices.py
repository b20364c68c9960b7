"""What holds for disks and CPUs, whichever tool counted them."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from collectors.counters.interval_rows import Row
from collectors.counters.snapshot import Snapshot
from collectors.errors import InputError
from collectors.report import ReadReport
from collectors.tables import CounterSamples

CPU = "cpu"
_NO_DISK = re.compile(r"(loop|ram|zram|sr|fd)\d+|dev(1|7|11)-\d+")
_LAYERED = re.compile(r"dm-\d+|md\d+|dev(9|253)-\d+")
_PARTITION = re.compile(r"(.*\d)p\d+|(.*[a-z])\d+")


def check_disk(row: Row, report: ReadReport) -> None:
    """A disk is busy while something is in flight, so its busy share cannot pass 1, nor the mean number."""
    if "busy" not in row.values:
        return
    busy = row.values["busy"] / row.seconds
    in_flight = row.values.get("in_flight", row.values.get("response_sum", np.inf) / row.seconds)
    if busy > 1.25 * in_flight + 0.1:
        report.warn(
            f"{row.station} was at times counted busy for longer than it had requests in flight. "
            "Linux 5.0 to 6.9 only estimate busy time, so trust its response times over its utilization."
        )
    if busy > 1 and in_flight >= 0.9 and busy < 1.5:
        row.values["busy"] = row.seconds
    elif busy > 1:
        del row.values["busy"]
        report.invalid("busy time above 100%")


def check_steal(share: float, report: ReadReport) -> None:
    if 0.1 < share <= 1:
        report.warn(
            "The hypervisor at times took over 10% of the CPU time (steal), "
            "so less is left than the utilization suggests."
        )


def _is_layered(name: str) -> bool:
    return bool(_LAYERED.fullmatch(name.rpartition("/")[2]))


def is_own_disk(name: str, names: Collection[str]) -> bool:
    """False for memory and loop devices, and for a partition whose whole disk is among `names`."""
    partition = _PARTITION.fullmatch(name)
    if partition and (partition[1] or partition[2]) in names:
        return False
    return not _NO_DISK.fullmatch(name.rpartition("/")[2])


def narrowed(snapshot: Snapshot, patterns: Sequence[str], source: str) -> Snapshot:
    """Keep the stations that --device names, or else the disks ever used and all that is no disk.

    With no history to rank them by, the order follows their counts since they started.
    """
    used: dict[str, float] = {}
    for series, value in snapshot.values.items():
        used[series.station] = used.get(series.station, 0.0) + (value if series.role == "completions" else 0)
    if patterns:
        kept = set(_matching(list(used), patterns, source))
    else:
        disks = {series.station for series in snapshot.values if series.disk}
        kept = {name for name in used if name not in disks or (used[name] and is_own_disk(name, disks))}
    order = sorted(kept, key=lambda name: (not used[name], _is_layered(name), -used[name], name))
    place = {name: at for at, name in enumerate(order)}
    values = [item for item in snapshot.values.items() if item[0].station in place]
    return replace(snapshot, values=dict(sorted(values, key=lambda item: place[item[0].station])))


def chosen(stations: list[CounterSamples], patterns: Sequence[str], source: str) -> list[CounterSamples]:
    """The stations that --device names."""
    names = _matching([samples.station for samples in stations], patterns, source)
    return sorted((samples for samples in stations if samples.station in names), key=_rank)


def _matching(names: list[str], patterns: Sequence[str], source: str) -> list[str]:
    kept = [name for name in names if any(fnmatchcase(name, p.removeprefix("/dev/")) for p in patterns)]
    if names and not kept:
        raise InputError(
            f"{source}: no station matches --device {' '.join(patterns)}. It has {', '.join(names[:20])}."
        )
    return kept


def active_stations(stations: list[CounterSamples], report: ReadReport) -> list[CounterSamples]:
    """Drop idle and repeated devices. Stations that count requests come first, the busiest leading."""
    names = {samples.station for samples in stations}
    real = [s for s in stations if not s.busy_hides_parallelism or is_own_disk(s.station, names)]
    active = [s for s in real if any(_activity(s))] or [s for s in stations if any(_activity(s))]
    kept = sorted(active or real or stations, key=_rank)
    if len(kept) < len(stations):
        report.assume(
            f"{len(stations) - len(kept)} of {len(stations)} devices or series are left out as idle, "
            "virtual or partitions of a disk that is shown. --device NAME shows any of them."
        )
    return kept


def _rank(samples: CounterSamples) -> tuple[bool, bool, float, float]:
    busy, completions, _ = _activity(samples)
    return not completions, _is_layered(samples.station), -busy, -completions


def _activity(samples: CounterSamples) -> tuple[float, ...]:
    columns = (samples.busy, samples.completions, samples.in_flight)
    return tuple(0.0 if column is None else float(np.nansum(column)) for column in columns)
