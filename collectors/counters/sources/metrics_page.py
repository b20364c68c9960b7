"""A Prometheus or OpenMetrics page."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from collectors.counters.mapping import Binding, Mapper
from collectors.counters.rule_choice import NoSeries, canonical, choose_rules
from collectors.counters.selectors import QUOTED, unquoted
from collectors.counters.snapshot import Snapshot
from collectors.counters.source_registry import Context, PageFormat, register
from collectors.report import ReadReport

_NUMBER = r"[-+]?(?:\d+\.?\d*(?:[eE][-+]?\d+)?|\.\d+|Inf|NaN)"
_LABELS = rf'(?:[^"}}]|{QUOTED})*'
# A name that is not classic stands in quotes, first in the braces.
_SAMPLE = re.compile(
    rf"[ \t]*(?:(?P<name>[a-zA-Z_:][\w:.]*)(?:[ \t]*\{{(?P<labels>{_LABELS})\}}[ \t]*|[ \t]+)"
    rf"|\{{ *(?P<quoted>{QUOTED}) *(?P<rest>,{_LABELS})?\}}[ \t]*)"
    rf"(?P<value>{_NUMBER})(?:[ \t]+(?P<stamp>{_NUMBER}))?[ \t]*(?:#.*)?"
)
_LABEL = re.compile(rf"([\w.]+|{QUOTED})\s*=\s*({QUOTED})")
_TYPE = re.compile(r"^# TYPE (\S+) (counter|gauge|histogram|summary|untyped|unknown)\b", re.MULTILINE)
# Micrometer shows a timer's requests in progress from the start, and the timer only once one has ended.
_IN_PROGRESS = re.compile(r"(.*_requests)_active(_seconds_(?:count|sum))")

Samples = dict[str, list[re.Match[str]]]


class _Sample(NamedTuple):
    binding: Binding
    labels: dict[str, str]
    value: float
    stamp: str | None


def _recognises(text: str) -> bool:
    lines = [line for line in text[:4096].splitlines()[:5] if line.strip() and not line.startswith("#")]
    samples = [line for line in lines if _SAMPLE.fullmatch(line)]
    named = any(re.match(r'[a-z]+[_:][a-z]|\{"', line) for line in samples)
    return bool(_TYPE.search(text)) or (named and 2 * len(samples) > len(lines))


def _read(text: str, context: Context) -> Snapshot:
    samples = _samples(text, context)
    mapper = _mapper(_names(text, samples), context)
    snapshot = Snapshot(counts_from_zero=True)
    if len(started := samples.get("process_start_time_seconds", [])) == 1:
        snapshot.started = float(started[0]["value"])
    selected = list(_selected(mapper, samples))
    mapper.survey((sample.binding, sample.labels) for sample in selected)
    for binding, labels, value, stamp in selected:
        if series := mapper.series(binding, labels):
            snapshot.values[series._replace(target="")] = value
            if stamp and binding.term.role in ("busy", "completions"):
                time = float(stamp) / (1000 if float(stamp) > 1e11 else 1)  # seconds in OpenMetrics
                snapshot.times[series.station] = max(time, snapshot.times.get(series.station, 0))
    offered = any(binding.selector and binding.selector.name in samples for binding in mapper.bindings)
    if offered and not selected and context.options.selector:
        raise NoSeries(f"{context.source}: no series matches {mapper.bindings[0].query}. Check --selector.")
    return snapshot


def _samples(text: str, context: Context) -> Samples:
    samples = defaultdict(list)
    for number, line in enumerate(text.split("\n"), 1):
        if sample := _SAMPLE.fullmatch(line := line.strip()):
            samples[sample["name"] or unquoted(sample["quoted"])].append(sample)
        elif line and not line.startswith("#"):
            context.report.skip("not a metric sample", context.source, number)
    return samples


def _names(text: str, samples: Samples) -> set[str]:
    """A histogram with labels has no series until its first request, but it is declared."""
    names = set(samples) | {
        unquoted(name) + suffix
        for name, kind in _TYPE.findall(text)
        for suffix in (("_count", "_sum", "_bucket") if kind in ("histogram", "summary") else ("",))
    }
    return names | {match[1] + match[2] for match in map(_IN_PROGRESS.fullmatch, names) if match}


def _selected(mapper: Mapper, samples: Samples) -> Iterator[_Sample]:
    for binding in mapper.bindings:
        assert binding.selector is not None
        for sample in samples.get(binding.selector.name, ()):
            pairs = _LABEL.findall(sample["labels"] or sample["rest"] or "")
            labels = {unquoted(name): unquoted(value) for name, value in pairs}
            value = 1.0 if binding.term.counts_series else float(sample["value"])
            if 0 <= value < math.inf and binding.selector.accepts(labels):
                yield _Sample(binding, labels, value, sample["stamp"])


def _mapper(names: set[str], context: Context) -> Mapper:
    """Chosen again as names appear, since a fresh process may not yet show its request timer."""
    old = context.mapper
    if old is not None and names <= context.metric_names:
        return old
    context.metric_names |= names
    names, options = context.metric_names, context.options
    if old is not None:
        if choose_rules(context.source, names, False, options, ReadReport()) == old.rules:
            old.bind(names)
            return old
        context.superseded |= old.stations
    mapper = Mapper(context.source, names, options, context.report)
    if old is not None and old.rules[0].station != mapper.rules[0].station:
        context.report.assume(f"{mapper.rules[0].station} appeared later, and is read from then on.")
    for binding in mapper.bindings:
        if binding.selector is None:
            raise context.error(
                f"a metrics page cannot evaluate {binding.query}. "
                "Give a series name with labels, or read from the Prometheus server."
            )
        name = binding.selector.name
        asked = any(choice.query.startswith(name.removesuffix("_count")) for choice in options.series)
        if asked and canonical(name) not in map(canonical, names):
            raise NoSeries(f"{context.source}: there is no series named {name}. Check --series.")
    context.mapper = mapper
    return mapper


register(PageFormat("metrics", "A Prometheus /metrics page", _recognises, _read))
