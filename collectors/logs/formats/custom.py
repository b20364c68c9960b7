"""A log described by its server's own format string, as --log-format gives it."""

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from collectors.errors import InputError
from collectors.logs.access import directives, servers
from collectors.logs.access.directives import TIME, Dialect
from collectors.logs.access.timers import apply_units
from collectors.logs.block import NO_DURATION, UNRECOGNISED, Block
from collectors.logs.format import Format, Sample, register
from collectors.logs.formats.envoy import apply_flags
from collectors.logs.formats.haproxy_log import apply_timers_and_state
from collectors.logs.layouts import Fields, Layout, LayoutParser, literal
from collectors.logs.layouts.template import QUOTED
from collectors.numbers import SECONDS_IN, parse_duration
from collectors.report import ReadReport, shown_duration
from collectors.tables import Requests
from collectors.timestamps.spelling import take_apart

_STRINGS = re.compile(rf"{QUOTED}|'[^']*'", re.DOTALL)
_DIRECTIVE = re.compile(r"""\s*(?:log_format\s+\w+(?:\s+escape=\w+)?|LogFormat|log-format)\s+(?=["'])""")
_ESCAPES = {"t": "\t", "n": "", '"': '"', " ": " ", "\\": "\\", "'": "'"}
_REFINEMENTS = {"haproxy": apply_timers_and_state, "envoy": apply_flags}
_TIME_PIECES = re.compile(r"%\{(begin:|end:|)(?![mu]?sec\})[^}]*\}t(?:[ .,:T]?%\{\1(?![mu]?sec\})[^}]*\}t)*")


@dataclass
class _Slot:
    field: str  # name:kind, as in a template
    rank: int
    after: str
    directive: str = ""

    @property
    def role(self) -> str:
        name = self.field.partition(":")[0]
        return {"start": "time", "end": "time", "request": "route", "clock": "duration"}.get(name, name)


def _open(sample: Sample) -> LayoutParser:
    if not sample.options.log_format:
        raise InputError("--format custom needs --log-format, with the server's own format string.")
    text = _unquoted(sample.options.log_format)
    dialect = _dialect(text, sample)
    opening, slots = _slots(_spelled_out(text, dialect), dialect)
    _keep_best(slots)
    roles = {slot.role for slot in slots}
    if "duration" not in roles and "upstream" in roles:
        next(slot for slot in slots if slot.role == "upstream").field = "duration:s+"
        sample.report.warn(
            "Only the upstream's time is logged. Add $request_time to count all of each request."
        )
    elif "duration" not in roles or not ("time" in roles or sample.stamped):
        lacking = "timestamp" if "duration" in roles else "duration"
        raise InputError(f"--log-format has no {lacking}. Make {dialect.name} log {dialect.advice}.")
    timer = next(slot for slot in slots if slot.role == "duration")
    unit = timer.field.partition(":")[2].rstrip("+")
    sample.report.show_duration(shown_duration(timer.directive, None if "unit" in roles else unit))
    any_program = timer.directive.startswith("$duration_")
    refine = partial(_apply_written_units, unit) if any_program else _REFINEMENTS.get(dialect.name)
    layouts = [Layout(template, refine=refine) for template in _templates(opening, slots)]
    best = max(layouts, key=lambda layout: sample.share(partial(_fits, layout)))
    if sample.lines and not sample.share(best.regex.match):
        raise InputError(
            f"{sample.source}: no line fits --log-format. The first is {sample.lines[0][:200]!r}. "
            "Copy the string from the server's configuration, in single quotes so that the shell keeps it."
        )
    parser = (_AmongMessages if any_program else LayoutParser)([best], sample)
    parser.name = None if any_program else dialect.name
    if parser.clock.duration_resolution >= 1:
        sample.report.warn(
            f"The durations are whole seconds, which hides fast requests. Log {dialect.advice}."
        )
    return parser


class _AmongMessages(LayoutParser):
    """For a program's own log, in which most lines may be about something else."""

    def parse(self, block: Block) -> Requests:
        requests = super().parse(block)
        block.skips = [(NO_DURATION if why == UNRECOGNISED else why, lines) for why, lines in block.skips]
        return requests


def _fits(layout: Layout, line: str) -> bool:
    found = layout.regex.match(line)
    spelled = (found[step.name] for step in layout.steps if found and step.name and step.spec == "when")
    return bool(found) and all(re.search(r"\d[:.]\d\d|\d{6}", text) and take_apart(text) for text in spelled)


def _apply_written_units(unit: str, fields: Fields, report: ReadReport) -> None:
    if clocks := fields.labels.get("clock"):
        fields.numbers["duration"] = np.array([*map(parse_duration, clocks.names), None], float)[clocks.codes]
    else:
        apply_units(SECONDS_IN[unit], fields)


def _unquoted(text: str) -> str:
    """The string itself, from either that or the whole line of the configuration file."""
    if directive := _DIRECTIVE.match(text):
        text = "".join(piece[1:-1] for piece in _STRINGS.findall(text, directive.end()))
    text = html.unescape(text) if "&quot;" in text else text
    return re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[0]), text).strip("\r\n")


def _dialect(text: str, sample: Sample) -> Dialect:
    for dialect in (directives.ENVOY, directives.GUNICORN):
        if any(name in dialect.fields for name in dialect.directive.findall(text)):
            return dialect
    if re.search(r"%(ci|ST|Ta|Tt|tr)\b", text):
        return directives.HAPROXY
    if "%" not in text or any(
        name in directives.NGINX.fields for name in directives.NGINX.directive.findall(text)
    ):
        return directives.NGINX
    server = servers.SERVERS.get(sample.options.format or "")
    if server in (servers.APACHE, servers.TOMCAT, servers.TOMCAT_9):
        return directives.apache(server)
    sample.report.assume(
        "--log-format is read as Apache's: %t is the start and %D is in microseconds. "
        "For Tomcat, add --format tomcat, or tomcat9 where %D is in milliseconds."
    )
    return directives.apache(servers.APACHE)


def _spelled_out(text: str, dialect: Dialect) -> str:
    """Brackets and quotes that a directive writes itself, and one directive for a time made of several."""
    if dialect is directives.GUNICORN:
        return text.replace("%(t)s", "[%(t)s]")
    if dialect is directives.HAPROXY:
        text = re.sub(r"%\{\+Q\}(\w+|\[[^]]*\])", r'"%\1"', text)
        return re.sub(r" %h[rs]l?\b(?: %h[rs]l?\b)* ", " %hr", text)  # empty captures take their space away
    if dialect in (directives.NGINX, directives.ENVOY):
        return text
    return re.sub(r"%t\b", "[%{}t]", _TIME_PIECES.sub(r"%{\1}t", text))


def _slots(text: str, dialect: Dialect) -> tuple[str, list[_Slot]]:
    opening, *rest = dialect.directive.split(text)
    ranks = {name: rank for rank, name in enumerate(dialect.fields)}
    slots: list[_Slot] = []
    for name, after in zip(rest[::2], rest[1::2], strict=True):
        name = name.removesuffix("}")  # of ${name}
        slot = _Slot(
            dialect.fields.get(name, ""),
            ranks.get(name, 0),
            after.replace("%%", "%"),
            dialect.spelling.format(name),
        )
        if slots and not slots[-1].after and ":" not in slots[-1].field + slot.field:
            earlier = slots.pop()  # nothing parts the two, as in $uri$is_args$args
            slot = _Slot(earlier.field, earlier.rank, slot.after) if earlier.field else slot
        slots.append(slot)
    return opening, slots


def _keep_best(slots: list[_Slot]) -> None:
    taken: set[str] = set()
    for slot in sorted(slots, key=lambda slot: slot.rank):
        role = slot.role
        if role in taken:
            slot.field = f":{TIME}" if slot.field.endswith(TIME) else ":token" if "+" in slot.field else ""
        elif role:
            taken |= {role, "method"} if slot.field == "request" else {role}


def _templates(opening: str, slots: list[_Slot]) -> Iterator[str]:
    """One for each way in which the times could be spelled."""
    for kind in ("clf", "iso", "when", "stamp"):
        template = literal(opening)
        for slot in slots:
            field = slot.field.replace(f":{TIME}", f":{kind}") if slot.role else slot.field
            if field == f":{TIME}":
                field = f":{kind}" if slot.after.startswith(" ") and kind != "when" else ""
            template += f"{{{field}}}{literal(slot.after)}"
        yield template.rstrip(" ")


register(
    Format(
        "custom",
        "Any layout of nginx, Apache, Tomcat, gunicorn, HAProxy or Envoy, and any other text",
        "Pass the server's own format string as --log-format",
        lambda sample: 0.0,
        _open,
    )
)
