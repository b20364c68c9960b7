"""Proposing the --log-format that reads a text whose layout is not known.

Each number in a typical line is a candidate for the duration. A format is built around it, a field at a
time, with whichever text between the fields fits the most lines. Its values then show how likely it is.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from collectors.logs import message_words
from collectors.logs.advice import LEAST_LIKENESS, Proposal, likely_units, likeness
from collectors.logs.duration_names import meaning_of
from collectors.logs.format import Sample
from collectors.logs.layouts import Layout, literal
from collectors.logs.layouts.template import WRITTEN_TIME
from collectors.numbers import SECONDS_IN, parse_duration, split_unit, time_unit
from collectors.timestamps.ordering import marks_starts
from collectors.timestamps.spelling import STAMP, take_apart

_LINES, _LONGEST_LINE = 120, 1000
_EXAMPLES, _NUMBERS = 3, 12  # lines, and candidates in each
_LEAST_SHARE = 0.05  # of the lines, that a format must fit
_SKIP = "$_"
_EPOCH = re.compile(r"(?<![\w.])1\d{9}(?:\.\d+|(?:\d{3}){0,3})(?![\w.])")
_EPOCH_UNITS = {10: "s", 13: "ms", 16: "us", 19: "ns"}
_ROUTE = re.compile(r"(?:https?://|(?<![\w/.:])/)[^\s\"|,;]*")
_STATUS = re.compile(rf"(?<![\w.]){message_words.HTTP_STATUS}(?![\w.%])")
_NUMBER = re.compile(r"(?<![\w.])(\d+:\d\d:\d\d(?:\.\d+)?|\d{1,12}(?:\.\d+)?)(?![\d%]|\.\d)( ?[^\W\d_]+\b)?")
# Numbers in these are never the duration: addresses, versions, ids and a browser's name.
_OPAQUE = re.compile(
    r'\d+(?:\.\d+){3}(?::\d+)?|[A-Za-z]/\d[\d.]*|[\da-f]{8}(?:-[\da-f]{4}){3}-\w+|"[A-Za-z][^"=]*/[^"]*"'
)
_SERVER_LINE = re.compile(r'"[A-Z]+ \S+ HTTP/[\d.]+" ')
_COUNTED = ("b", "kb", "mb", "bytes", "rows", "items", "records")
_SEPARATORS = r'\s|,;()\[\]{}<>"='
_LABEL = re.compile(r"""([A-Za-z][A-Za-z_.]*)[\s:=("']+$""")


class _Field(NamedTuple):
    start: int
    stop: int
    variable: str


# Each variable as a field of a layout, and what its text must be.
_READ_AS = {
    "$time_end": ("{time:stamp}", WRITTEN_TIME),
    "$epoch_end": ("{time:number}", _EPOCH.pattern),
    "$status": ("{status}", r"[1-5]\d\d|-|0+"),
    "$request_uri": ("{route}", r"(?:/|https?://)\S*"),
    "$duration_clock": ("{duration}", r"\d+:\d\d:[\d.]+"),
    "$duration_unit": ("{unit}", r"[^\W\d_].*"),
    "$duration": ("{duration:number}", r"[\d.]+"),
    _SKIP: ("{}", ""),
}
_VARIABLE = re.compile("(" + "|".join(map(re.escape, _READ_AS)) + ")")


def proposals(sample: Sample) -> list[Proposal]:
    """The likeliest first."""
    lines = [line for line in sample.lines if len(line) < _LONGEST_LINE and not line.startswith("{")][:_LINES]
    scored: dict[tuple[float, ...], tuple[float, float, list[str]]] = {}
    for example in _examples(lines):
        stamp = _stamp(example)
        if not stamp and not sample.stamped:
            continue
        labels = _route_and_status(example, stamp)
        for timer, evidence, unit in list(_timers(example, [*stamp, *labels]))[:_NUMBERS]:
            text, found = _best_format(example, [*stamp, *timer], labels, lines)
            numbers = [parse_duration(each["duration"]) or _number(each["duration"]) for each in found]
            if unit and "unit" in (found[0].groupdict() if found else ()):
                numbers = [_in_unit(unit, each["duration"], each["unit"]) for each in found]
            alike = likeness(numbers)
            if len(found) >= _LEAST_SHARE * len(lines) and alike >= (LEAST_LIKENESS if evidence < 2 else 0):
                units = [unit] if unit else likely_units(numbers)
                texts = [_spelled(text, each, found, numbers) for each in units]
                score = round(evidence + alike + len(found) / len(lines), 1)
                scored.setdefault(tuple(numbers), (score, sum(numbers) * SECONDS_IN[units[0]], texts))
    ranked = [texts for *_, texts in sorted(scored.values(), reverse=True)]  # of equals, the longest
    return [Proposal(log_format=text) for at, texts in enumerate(ranked) for text in texts[: 1 if at else 2]]


def _number(text: str) -> float:
    return float(text) if re.fullmatch(r"\d+\.?\d*", text) else 0.0


def _in_unit(unit: str, number: str, rest: str) -> float:
    return (parse_duration(number + re.sub(r"[^\w.].*", "", rest)) or 0.0) / SECONDS_IN[unit]


def _examples(lines: Sequence[str]) -> list[str]:
    """One line of each of the commonest shapes, and first those that tell of an ending."""
    shapes = {line: re.sub(r'"[^"]*"|[\w./:-]+', lambda m: "0" * m[0][0].isdigit(), line) for line in lines}
    counts = Counter(shapes.values())
    first = {shape: line for line, shape in reversed(shapes.items())}
    common = [first[shape] for shape, _ in counts.most_common(4 * _EXAMPLES)]
    return sorted(common, key=lambda line: not re.search(message_words.FINISHED, line))[:_EXAMPLES]


def _stamp(line: str) -> list[_Field]:
    for pattern, variable in ((STAMP, "$time_end"), (_EPOCH, "$epoch_end"), (WRITTEN_TIME, "$time_end")):
        if found := re.search(pattern, line):
            return [_Field(*found.span(), variable)]
    return []


def _outside(found: re.Match[str], spans: Sequence[Sequence[Any]]) -> bool:
    return all(found.end() <= span[0] or found.start() >= span[1] for span in spans)


def _route_and_status(line: str, stamp: list[_Field]) -> list[_Field]:
    routes = [_Field(*m.span(), "$request_uri") for m in _ROUTE.finditer(line) if _outside(m, stamp)][:1]
    taken = [*stamp, *routes, *(found.span() for found in _OPAQUE.finditer(line))]
    return routes + [_Field(*m.span(), "$status") for m in _STATUS.finditer(line) if _outside(m, taken)][:1]


def _timers(line: str, taken: list[_Field]) -> Iterator[tuple[list[_Field], int, str | None]]:
    """Each number that may be the duration, how strongly its line says so, and its unit if that is given."""
    spans = [*(f for f in taken if f.variable != "$status"), *(m.span() for m in _OPAQUE.finditer(line))]
    served = _SERVER_LINE.search(line)
    for found in _NUMBER.finditer(line):
        number, word = found[1], found[2] or ""
        label = _LABEL.search(line[: found.start()])
        meaning = meaning_of(label[1]) if label else None
        unit = time_unit(word)
        spaced = line[found.start() - 1 : found.start()] == " " and line[found.end(1) :][:1] in " "
        sized = (served and spaced and number.isdecimal() and not unit) or word.strip().lower() in _COUNTED
        joined = word[:1].isalpha() and not unit
        if not _outside(found, spans) or meaning in ("other", "part") or sized or joined:
            continue
        fields = [_Field(*found.span(1), "$duration_clock" if ":" in number else "$duration")]
        if unit:
            fields.append(_Field(found.end() - len(word.strip()), found.end(), "$duration_unit"))
        unit = unit or ("s" if ":" in number else split_unit(label[1])[1] if label else None)
        evidence = 2 * bool(unit) + 2 * (meaning == "whole") + (len(number.partition(".")[2]) in (3, 6))
        if evidence or _outside(found, taken):
            yield fields, evidence, unit


def _best_format(
    example: str, needed: list[_Field], optional: list[_Field], lines: Sequence[str]
) -> tuple[str, list[re.Match[str]]]:
    """With those of the optional fields that cost no line, and change no duration."""
    best = _format(example, needed, lines)
    for field in optional:
        if all(field.stop <= other.start or field.start >= other.stop for other in needed):
            text, found = _format(example, [*needed, field], lines)
            if len(found) >= len(best[1]):
                best, needed = (text, found), [*needed, field]
    return best


def _format(example: str, fields: list[_Field], lines: Sequence[str]) -> tuple[str, list[re.Match[str]]]:
    text, at = "", 0
    found: list[re.Match[str]] = []
    for field in sorted(fields):
        following = example[field.stop : field.stop + 1]
        unit_follows = following.isalpha()
        ending = "$duration_unit" if unit_follows else following + _SKIP if following.strip(" \t") else ""
        gaps = _gaps(example[at : field.start], bool(text), field.variable.startswith("$duration"))
        tried = {
            each: _matches(each + ending, lines) for each in (text + gap + field.variable for gap in gaps)
        }
        text = max(tried, key=lambda each: len(tried[each]))
        found, at = tried[text], field.stop
    return text + ending, found


def _gaps(gap: str, follows_field: bool, is_duration: bool) -> Iterator[str]:
    """Ways to write the text before a field: by the label at its end, word by word, or by its last mark."""
    if not re.search(r"\w", gap) and "$" not in gap:
        yield gap
        if not gap:
            return
    lead = gap[:1] if follows_field else ""
    gap = gap[len(lead) :]
    # A word that happens to stand before the field in this line, such as GET or Wed, is no label.
    label = _LABEL.search(gap)
    if label and (re.search("[:=]", label[0]) or (is_duration and not label[1].isupper())):
        before = gap[: label.start()]
        yield lead + (_SKIP + before[-1] if len(before) > 1 else before) + label[0]
    marks = _SEPARATORS + re.escape(lead + gap[-1:])
    words = re.sub(rf'(?<=")[^"\s][^"]*(?="(?:\W|$))|[^{marks}]+', _SKIP, gap)
    yield lead + words
    if gap:
        yield lead + (_SKIP + gap[-1]) * gap.count(gap[-1])
        yield lead + _SKIP + gap[-2:]


def _matches(text: str, lines: Sequence[str]) -> list[re.Match[str]]:
    parts = _VARIABLE.split(text)
    template = "".join(_READ_AS[part][0] if at % 2 else literal(part) for at, part in enumerate(parts))
    names = {re.split("[:}]", _READ_AS[part][0][1:])[0]: _READ_AS[part][1] for part in parts[1::2]}
    checks = [(name, re.compile(pattern)) for name, pattern in names.items() if name]
    found = filter(None, map(Layout(template).regex.match, lines))
    return [each for each in found if all(pattern.fullmatch(each[name]) for name, pattern in checks)]


def _spelled(text: str, unit: str, found: Sequence[re.Match[str]], numbers: Sequence[float]) -> str:
    """With the units, and the end of the request that the time marks."""
    text = re.sub(r"\$duration\b", f"$duration_{unit}", text)
    stamps = [each.groupdict().get("time") or "" for each in found]
    if "$epoch_end" in text:
        counted = _EPOCH_UNITS[len(stamps[0].partition(".")[0])]
        text = text.replace("$epoch_end", f"$epoch_end_{counted}")
        instants = np.array(stamps, dtype=float) * SECONDS_IN[counted]
    else:
        instants = np.array([time.seconds if (time := take_apart(stamp)) else np.nan for stamp in stamps])
    slack = 0.002 if (instants % 1 > 0).any() else 1.5
    if marks_starts(instants, np.array(numbers) * SECONDS_IN[unit], slack):
        return text.replace("$time_end", "$time_start").replace("$epoch_end", "$epoch_start")
    return text
