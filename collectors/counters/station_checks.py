"""What shows only in a station's counters as a whole, and in no one interval."""

import shlex
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from collectors.counters.selectors import Matcher
from collectors.report import ReadReport
from collectors.tables import CounterSamples, Floats

REPEATED_EXPORTS = (
    "The counters change only every {:.3g} s, but are read every {:.3g} s, as when an SDK exports to a "
    "collector. Each change is spread over the time since the last."
)
# A counter that jumps by this many, at even gaps, and stands still between, is not counting random arrivals.
_SMALLEST_BATCH, _FEWEST_GAPS, _EVEN_SHARE = 5, 3, 0.8
_CONNECTION = 30.0  # seconds. Clients and proxies seldom wait longer for an answer


def is_batched(gains: Floats) -> bool:
    rises = gains[gains > 0]
    return len(rises) > _FEWEST_GAPS and bool(np.median(rises) >= _SMALLEST_BATCH)


def export_period(times: Floats, gains: Floats, scrape: float) -> float | None:
    """The period at which a counter changes, if it stands still for whole scrapes between."""
    if not is_batched(gains):
        return None
    gaps = np.diff(times[gains > 0])
    even = gaps[np.abs(gaps - np.median(gaps)) <= 1.1 * scrape]
    is_periodic = len(even) >= _EVEN_SHARE * len(gaps) and even.mean() > 1.4 * scrape
    return float(even.mean()) if is_periodic else None


def no_repeats(times: Floats, changed: NDArray[np.bool_], period: float) -> NDArray[np.bool_]:
    """The readings that brought a new export, and those of a spell that was truly idle."""
    previous = np.maximum.accumulate(np.where(changed, times, -np.inf))
    following = np.minimum.accumulate(np.where(changed, times, np.inf)[::-1])[::-1]
    idle: NDArray[np.bool_] = np.minimum(times - previous, following - times) >= 0.99 * period
    return changed | idle


def merge_repeats(samples: CounterSamples, report: ReadReport) -> CounterSamples:
    """Make one row of each export and the polls before it that only repeated the last."""
    if samples.completions is None or samples.busy is not None or samples.in_flight is not None:
        return samples
    poll = float(np.median(samples.seconds))
    if (period := export_period(samples.time, samples.completions, poll)) is None:
        return samples
    report.assume(REPEATED_EXPORTS.format(period, poll))
    rows = np.flatnonzero(no_repeats(samples.time, samples.completions > 0, period))
    merged, seconds = samples[rows[1:]], np.diff(samples.time[rows])
    classes = {name: replace(part, seconds=seconds) for name, part in merged.classes.items()}
    whole = np.diff(np.cumsum(samples.seconds)[rows]) > 0.99 * seconds  # no interval between was left out
    return replace(merged, seconds=seconds, classes=classes)[whole]


def note_long_connections(
    stations: Iterable[CounterSamples], class_labels: Mapping[str, str], report: ReadReport
) -> None:
    """Point out routes whose few long requests make most of the mean, as unlabelled streams' would."""
    for samples in stations:
        requests, seconds = _totals(samples)
        totals = {name: _totals(part) for name, part in samples.classes.items()}
        long = {name: own for name, own in totals.items() if 0 < _CONNECTION * own[0] < own[1]}
        own_requests, own_seconds = (sum(own[side] for own in long.values()) for side in (0, 1))
        if long and own_requests < requests / 2 and own_seconds > seconds / 2:
            others = ",".join(
                str(Matcher(class_labels[name], "!=", name)) for name in long if name in class_labels
            )
            report.warn(
                f"Requests for {', '.join(long)} last {own_seconds / own_requests:,.0f} s on average, and "
                f"make up most of the mean of {samples.station}. If they are streams or sockets, "
                + (f"leave them out with --selector {shlex.quote(others)}." if others else "leave them out.")
            )


def _totals(samples: CounterSamples) -> tuple[float, float]:
    requests, seconds = samples.completions, samples.response_sum
    return (0.0, 0.0) if requests is None or seconds is None else (np.nansum(requests), np.nansum(seconds))
