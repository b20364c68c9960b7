"""A Prometheus or OpenMetrics page."""

import math
import re
from collections import defaultdict

from collectors.counters.mapping import Mapper
from collectors.counters.selectors import unescaped
from collectors.counters.snapshot import Snapshot
from collectors.counters.source_registry import Context, PageFormat, register

_NUMBER = r"[-+]?(?:\d+\.?\d*(?:[eE][-+]?\d+)?|\.\d+|Inf|NaN)"
_SAMPLE = re.compile(
    rf'[ \t]*([a-zA-Z_:][\w:]*)(?:[ \t]*\{{((?:[^"}}]|"(?:[^"\\]|\\.)*")*)\}}[ \t]*|[ \t]+)({_NUMBER})'
    rf"(?:[ \t]+({_NUMBER}))?[ \t]*(?:#.*)?"
)
_LABEL = re.compile(r'(\w+)\s*=\s*"((?:[^"\\]|\\.)*)"')
_TYPE = re.compile(r"^# TYPE (\S+) (counter|gauge|histogram|summary|untyped|unknown)\b", re.MULTILINE)


def _recognises(text: str) -> bool:
    lines = [line for line in text[:4096].splitlines()[:5] if line.strip() and not line.startswith("#")]
    samples = [line for line in lines if _SAMPLE.fullmatch(line)]
    named = any(re.match(r"[a-z]+[_:][a-z]", line) for line in samples)
    return bool(_TYPE.search(text)) or (named and 2 * len(samples) > len(lines))


def _read(text: str, context: Context) -> Snapshot:
    samples = _samples(text, context)
    if context.mapper is None:
        # A histogram with labels has no series until its first request, but it is declared.
        declared = {
            name + suffix
            for name, kind in _TYPE.findall(text)
            for suffix in (("_count", "_sum") if kind in ("histogram", "summary") else ("",))
        }
        context.mapper = _mapper({*samples, *declared}, context)
    snapshot = Snapshot(counts_from_zero=True)
    if len(started := samples.get("process_start_time_seconds", [])) == 1:
        snapshot.started = float(started[0][3])
    offered = False
    for binding in context.mapper.bindings:
        assert binding.selector is not None
        for sample in samples.get(binding.selector.name, ()):
            offered = True
            labels = {name: unescaped(value) for name, value in _LABEL.findall(sample[2] or "")}
            value = 1.0 if binding.term.counts_series else float(sample[3])
            if not 0 <= value < math.inf or not binding.selector.accepts(labels):
                continue
            if series := context.mapper.series(binding, labels):
                snapshot.values[series._replace(target="")] = value
                if sample[4] and binding.term.role in ("busy", "completions"):
                    stamp = float(sample[4])  # milliseconds, but seconds in OpenMetrics
                    stamp = stamp / 1000 if stamp > 1e11 else stamp
                    snapshot.times[series.station] = max(stamp, snapshot.times.get(series.station, 0))
    if offered and not snapshot.values and context.options.selector:
        raise context.error(f"no series matches {context.mapper.bindings[0].query}. Check --selector.")
    return snapshot


def _samples(text: str, context: Context) -> dict[str, list[re.Match[str]]]:
    samples = defaultdict(list)
    for number, line in enumerate(text.split("\n"), 1):
        if sample := _SAMPLE.fullmatch(line := line.strip()):
            samples[sample[1]].append(sample)
        elif line and not line.startswith("#"):
            context.report.skip("not a metric sample", context.source, number)
    return samples


def _mapper(names: set[str], context: Context) -> Mapper:
    mapper = Mapper(context.source, names, context.options, context.report)
    for binding in mapper.bindings:
        if binding.selector is None:
            raise context.error(
                f"a metrics page cannot evaluate {binding.query}. "
                "Give a series name with labels, or read from the Prometheus server."
            )
        name = binding.selector.name
        asked = any(choice.query.startswith(name.removesuffix("_count")) for choice in context.options.series)
        if asked and name not in names and name.removesuffix("_total") not in names:
            raise context.error(f"there is no series named {name}. Check --series.")
    return mapper


register(PageFormat("metrics", "A Prometheus /metrics page", _recognises, _read))
