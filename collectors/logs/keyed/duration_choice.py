"""Which of several fields holds a request's whole duration, by their names and their values."""

import re
from collections.abc import Iterator, Sequence

from collectors.logs.advice import LEAST_LIKENESS, Proposal, UndecidedError, likely_units, likeness
from collectors.logs.duration_names import meaning_of
from collectors.logs.keyed.names import candidates
from collectors.logs.keyed.sampled_fields import SampledFields, typed
from collectors.logs.keyed.schema import key_of
from collectors.logs.message_words import HTTP_STATUS
from collectors.numbers import split_unit, words
from collectors.text import printable

_SAME = 0.02  # two timers within this share of each other, or a millisecond, measure the same thing
_ODD_ROWS = 0.05  # the share of rows that may contradict the others
_NO_TIMER = re.compile(r"\w*id|port|status|code|level|line|version|attempts?|rows|items|users?|threads?")


def named_duration(sample: SampledFields, free: Sequence[str], source: str) -> str | None:
    """The field that is named like a duration and outlasts its rivals. Raises if none outlasts the rest."""
    usual = [
        name for name in candidates("duration", free) if sample.is_span(name) and not _is_status(sample, name)
    ]
    worded = [
        name
        for name in free
        if name not in usual and meaning_of(name, free) == "whole" and _timer(sample, name)
    ]
    names = usual + [name for name in worded if not usual or "total" in words(name)]
    # A field that never changes beside one that does is a setting.
    names = [name for name in names if len(set(sample.texts(name))) > 1] or names
    if not names:
        return None
    rivals = [name for name in names if sample.shows_unit(name) == sample.shows_unit(names[0])]
    rivals = [name for name in rivals if _share_rows(sample, name, names[0])] or names[:1]
    for name in rivals:
        if all(_outlasts(sample, name, other) for other in rivals if other != name):
            return name
    raise UndecidedError(
        f"{source}: the duration could be {' or '.join(printable(name) for name in rivals[:4])}.",
        proposals(sample, rivals),
    )


def only_timer(sample: SampledFields, free: Sequence[str]) -> str | None:
    """The one field with a unit of time whose name does not speak against it."""
    timed = [n for n in free if _timer(sample, n) and sample.shows_unit(n) and not meaning_of(n, free)]
    return timed[0] if len(timed) == 1 else None


def possible_durations(sample: SampledFields, free: Sequence[str]) -> list[str]:
    """The fields worth suggesting, the likeliest first."""
    scores = {
        name: (meaning != "part", sample.shows_unit(name), likeness(_known(sample.seconds(name))))
        for name in free
        if (meaning := meaning_of(name, free)) != "other"
        and _timer(sample, name)
        and not _is_status(sample, name)
        and not _NO_TIMER.fullmatch("".join(words(name)[-1:]))
    }
    likely = [name for name, (_, has_unit, alike) in scores.items() if has_unit or alike >= LEAST_LIKENESS]
    return sorted(likely, key=scores.__getitem__, reverse=True)


def proposals(sample: SampledFields, names: Sequence[str], *before: str) -> Iterator[Proposal]:
    """Each field in its likeliest unit, and the first also in the next likeliest."""
    for name in names[:4]:
        stated = split_unit(name)[1] or sample.holds_written_durations(name)
        units = [""] if stated else [f":{unit}" for unit in likely_units(sample.numbers(name))]
        for unit in units if name == names[0] else units[:1]:
            yield Proposal((*before, f"duration={typed(name)}{unit}"))


def _is_status(sample: SampledFields, name: str) -> bool:
    """Logstash calls it `response`."""
    return key_of(name) == "response" and sample.most(name, re.compile(HTTP_STATUS).fullmatch)


def _timer(sample: SampledFields, name: str) -> bool:
    counted = split_unit(name)[1] != "ns" and sample.holds_dates(name) and sample.rises(name)
    return sample.is_span(name) and not counted


def _known(seconds: Sequence[float | None]) -> list[float]:
    return [value for value in seconds if value is not None]


def _share_rows(sample: SampledFields, name: str, other: str) -> bool:
    """Fields of different messages are no rivals."""
    return any(map(all, zip(sample.values[name], sample.values[other], strict=True)))


def _outlasts(sample: SampledFields, name: str, other: str) -> bool:
    pairs = zip(sample.seconds(name), sample.seconds(other), strict=True)
    shorter = [
        own * (1 + _SAME) + 1e-3 < rival for own, rival in pairs if own is not None and rival is not None
    ]
    return sum(shorter) <= _ODD_ROWS * len(shorter)
