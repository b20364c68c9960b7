"""Finding the duration among a line's extra numbers, and its unit."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from collectors.logs.access.shapes import Field
from collectors.logs.advice import LEAST_LIKENESS, Proposal, UndecidedError, likely_units, likeness
from collectors.logs.duration_names import meaning_of
from collectors.logs.layouts.matching import number
from collectors.logs.layouts.template import NUMBER, Fields
from collectors.numbers import SECONDS_IN, parse_duration, split_unit, time_unit
from collectors.tables import Floats

# Apache's "%T/%D" and "**%T/%D**" put whole seconds before the microseconds.
TIMER = re.compile(
    rf"(?P<lead>\**\d+/|\(|)(?P<number>{NUMBER}(?:(?:, | : ){NUMBER})*)(?P<unit> ?[a-z\xb5\u03bc]{{1,7}}|)"
    r"(?P<tail>[*),;]*)"
)
_NAMES = {
    "duration": "rt requesttime reqtime rtime reqt duration dur elapsed latency took timetaken time d t "
    "totaltime responsetime resptime requestduration reqduration processingtime",
    "upstream": "urt upstreamresponsetime upstreamtime upstreamresptime uptime ut upt apptime upstream "
    "upstreamrt ursptime uresptime backendtime upstreamlatency upstreamduration upsresptime",
    "other": "uct uht upstreamconnecttime upstreamheadertime gz gzip gzipratio ratio",
}
ROLE_OF_NAME = {name: role for role, names in _NAMES.items() for name in names.split()}
_PORTS = {80, 443, 8000, 8080, 8443}


@dataclass
class Timer:
    """A field that holds numbers."""

    field: Field
    unit: str | None = None  # as far as the line itself says

    @cached_property
    def parts(self) -> list[re.Match[str] | None]:
        return [TIMER.fullmatch(value) for value in self.field.values]

    @cached_property
    def example(self) -> re.Match[str] | None:
        return next((part for part in self.parts if part and part["number"] != "-"), None)

    @cached_property
    def numbers(self) -> Floats:
        return np.array([number(part["number"]) if part else np.nan for part in self.parts])

    @cached_property
    def known(self) -> Floats:
        return self.numbers[~np.isnan(self.numbers)]

    @cached_property
    def decimals(self) -> int:
        fractions = (re.search(r"\.(\d+)", value) for value in self.field.present[:50])
        return max((len(fraction[1]) for fraction in fractions if fraction), default=0)

    @cached_property
    def named(self) -> str | None:
        name = split_unit(self.field.hint)[0]
        if name in ROLE_OF_NAME:
            return ROLE_OF_NAME[name]
        meaning = meaning_of(self.field.hint) if self.field.form.label or self.field.hint.isalpha() else None
        if meaning in ("part", "other"):
            return "other"
        return "duration" if self.field.form.label and (meaning or time_unit(name)) else None

    @property
    def seconds(self) -> Floats:
        return self.numbers * SECONDS_IN[self.unit or "s"]

    @property
    def gaps(self) -> bool:
        """Dashes and lists are what an upstream time has, and a request's own time never."""
        return len(self.known) < 0.98 * len(self.numbers) or any(" " in text for text in self.field.present)

    @cached_property
    def likeness(self) -> float:
        return likeness(self.known.tolist())

    def proposals(self) -> list[Proposal]:
        units = likely_units(self.known.tolist())
        return [Proposal((f"duration={self.field.position}:{unit}",)) for unit in units]


def timer_of(field: Field, following: Field | None) -> Timer | None:
    if not field.mostly(TIMER) and (field.present or split_unit(field.hint)[0] not in ROLE_OF_NAME):
        return None
    timer = Timer(field)
    suffix = timer.example["unit"] if timer.example else ""
    if suffix and not time_unit(suffix):
        return None
    after = following.values[0] if following and not following.form.label else ""
    label = field.hint if field.form.label or timer.named else ""
    words = [suffix, after if after.islower() and len(after) > 1 else "", label if len(label) > 1 else ""]
    timer.unit = next(filter(None, map(time_unit, words)), None) or split_unit(label)[1]
    if timer.example and timer.example["lead"].endswith("/"):
        slow = [
            (int(part["lead"].strip("*/")), float(part["number"]))
            for part in timer.parts
            if part and "/" in part[0]
        ]
        if any(seconds != micros // 1e6 for seconds, micros in slow):
            return None
        timer.unit = "us"
    return timer


def choose_duration(
    timers: list[Timer], sizes: Floats | None, source: str, rival: Timer | None = None
) -> Timer | None:
    """By name, or by a unit, or the greatest of the decimals, or the one whole number that can be it.

    `rival` stands where the size usually does, in a line that is not in the common format.
    """
    named = [timer for timer in timers if timer.named == "duration"]
    unnamed = [timer for timer in timers if not timer.named and len(timer.known)]
    bare = [timer for timer in unnamed if not timer.field.form.label]
    for group in (
        named,
        [timer for timer in unnamed if timer.unit],
        [timer for timer in bare if timer.decimals in (3, 6)],
        [timer for timer in unnamed if timer.decimals in (3, 6)],
        [timer for timer in timers if timer.named == "upstream" and len(timer.known)],
    ):
        if group:
            return _longest(group)
    whole = _possible([timer for timer in bare if not timer.decimals], sizes)
    possible = whole + [timer for timer in bare if timer.decimals and not timer.gaps and _varies(timer)]
    possible += [rival] if rival and possible and rival.likeness >= LEAST_LIKENESS else []
    if len(possible) > 1:
        ranked = sorted(possible, key=lambda timer: -timer.likeness)
        ranked = [timer for timer in ranked if timer.likeness >= LEAST_LIKENESS] or ranked
        raise UndecidedError(
            f"{source}: the duration could be {' or '.join(timer.field.described for timer in possible)}.",
            [each for timer in ranked for each in timer.proposals()[: 2 if timer is ranked[0] else 1]],
            "If it is none of them, `opanalysis formats` shows how to log one.",
        )
    return possible[0] if possible else None


def choose_upstream(timers: list[Timer], duration: Timer) -> Timer | None:
    others = [timer for timer in timers if timer is not duration]
    if named := [timer for timer in others if timer.named == "upstream"]:
        return named[0]
    alike = [timer for timer in others if timer.decimals == duration.decimals == 3 and timer.named != "other"]
    if not alike:
        return None
    longest = max(alike, key=lambda timer: timer.known.sum())
    # Time spent connecting is a small part of the whole; the upstream's response is most of it.
    both = ~np.isnan(longest.numbers + duration.numbers)
    ratios = (longest.numbers[both] + 0.001) / (np.abs(duration.numbers[both]) + 0.001)
    return longest if len(ratios) and 0.3 < np.quantile(ratios, 0.75) < 2.1 else None


def _longest(timers: list[Timer]) -> Timer:
    """A request outlasts its parts, give or take the millisecond by which nginx's clocks differ."""
    whole = [timer for timer in timers if not timer.gaps] or timers
    best = whole[0]
    for timer in whole[1:]:
        lead = np.nan_to_num(timer.seconds - best.seconds)
        if (lead > 0.0015).sum() > (lead < -0.0015).sum():
            best = timer
    return best


def _possible(timers: list[Timer], sizes: Floats | None) -> list[Timer]:
    """Whole numbers that are not bytes on the wire, a port, or whole seconds beside finer ones."""
    left = [timer for timer in timers if not timer.gaps or len(timers) == 1]
    for received, sent in pairwise(timers):
        headers = sent.numbers - (sizes if sizes is not None else np.nan)
        paired = sent.field.position == received.field.position + 1
        if paired and np.mean((headers >= 0) & (headers < 1000)) > 0.9 and received.known.min() > 15:
            left = [timer for timer in left if timer is not sent and timer is not received]
    left = [timer for timer in left if not set(timer.known) <= _PORTS]
    if len(left) > 1:
        left = [timer for timer in left if not _is_filler(timer, left)] or left
    return left


def _varies(timer: Timer) -> bool:
    """As a protocol's version, 1.1, does not."""
    return len(set(timer.known)) > 1 or timer.known[0] < 1


def _is_filler(timer: Timer, timers: list[Timer]) -> bool:
    coarse = any(
        np.array_equal(timer.numbers, other.numbers // 1e6) for other in timers if other is not timer
    )
    steps = np.diff(timer.known)
    return coarse or (len(steps) >= 20 and (bool(np.mean(steps > 0) > 0.9) or len(set(timer.known)) <= 3))


def apply_units(usual_unit: float, fields: Fields) -> None:
    """For a duration whose unit is on each line, and may go on, as in 1m3.5s."""
    if units := fields.labels.get("unit"):
        rests = [re.sub(r"[^\w.].*|\.$", "", rest) for rest in units.names]
        zero, one = (
            np.array([*(parse_duration(n + rest) for rest in rests), None], np.float64) for n in "01"
        )
        count = fields.numbers["duration"] / usual_unit
        fields.numbers["duration"] = count * (one - zero)[units.codes] + zero[units.codes]
