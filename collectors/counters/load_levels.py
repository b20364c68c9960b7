"""The runs of a load test, which have no times, put one after another. Light to import."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import PurePath

from collectors.counters.interval_rows import UNDATED_START, Row

_WHO = "(?:users?|threads?|vus?|clients?|conn(?:ection)?s?|concurrency)"
# Such as "50 users", or else "vus=50".
USERS_IN_A_NAME = (rf"(?i)(\d+)[-_\s]?{_WHO}(?:[^a-z]|$)", rf"(?i)(?:^|[^a-z]){_WHO}[-_\s=]?(\d+)")
_LEVELS = ("in_flight", "servers", "replicas", "users")


def users_in_name(path: str) -> float | None:
    found = (re.search(pattern, PurePath(path).name) for pattern in USERS_IN_A_NAME)
    return next((float(match[1]) for match in found if match), None)


def in_sequence(rows: Iterable[Row], by_users: bool) -> Iterator[Row]:
    """Give all runs one length, so that each is an interval of its own. Rates, means and the total hold."""
    stations: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        if row.is_run:
            stations[row.station].append(row)
        else:
            yield row
    for runs in stations.values():
        if by_users:
            runs.sort(key=lambda run: run.values.get("users", 0.0))
        counts = [run.values.get("completions", 0.0) for run in runs]
        rates = sum(count / run.seconds for count, run in zip(counts, runs, strict=True))
        seconds = round(sum(counts) / rates, 9) if rates else runs[0].seconds
        apart = max(seconds, round(seconds), 1.0)  # intervals last whole seconds
        for place, run in enumerate(runs):
            factor = seconds / run.seconds
            yield replace(
                run,
                time=UNDATED_START + place * apart + seconds,
                seconds=seconds,
                values=_scaled(run.values, factor),
                classes={name: _scaled(part, factor) for name, part in run.classes.items()},
            )


def _scaled(values: dict[str, float], factor: float) -> dict[str, float]:
    return {name: value if name in _LEVELS else value * factor for name, value in values.items()}
