"""HAProxy's HTTP and TCP logs. Both stamp the start, on a local clock."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from operator import methodcaller

import numpy as np

from collectors.logs import labelling
from collectors.logs.format import Format, Sample, register
from collectors.logs.layouts import Fields, Layout, layout_format
from collectors.logs.layouts.template import CLF
from collectors.report import ReadReport
from collectors.tables import Outcome

# The first letter of a termination state says who ended the session, and the second in which phase.
_STATES = {
    ("C",): Outcome.ABANDONED,
    ("c", "s"): Outcome.TIMED_OUT,
    ("PR", "PC", "PT", "R"): Outcome.REJECTED,
    ("PH", "PD", "SD", "SH"): Outcome.FAILED,
}


def apply_timers_and_state(fields: Fields, report: ReadReport) -> None:
    """The upstream time is that for which a request held a server's slot. A timer is -1 if never reached."""
    numbers = fields.numbers
    if "wait" in numbers and "connecting" in numbers:
        held = numbers["duration"] - numbers["wait"] - np.maximum(numbers.get("receiving", 0.0), 0)
        reached = (numbers["wait"] >= 0) & (numbers["connecting"] >= 0)
        numbers["upstream"] = np.where(reached, np.maximum(held, 0), np.nan)
    if "backend" in fields.labels and "host" not in fields.labels:
        fields.labels["host"] = labelling.renamed(
            fields.labels["backend"], lambda name: name.rpartition("/")[0]
        )
    if "state" in fields.labels:
        ordinary = fields.outcome != Outcome.LONG_LIVED
        for starts, outcome in _STATES.items():
            fields.outcome[ordinary & fields.where("state", methodcaller("startswith", starts))] = outcome


def _as_connections(fields: Fields, report: ReadReport) -> None:
    report.assume("Each line of a TCP log is a connection, and is counted as one request.")
    apply_timers_and_state(fields, report)
    fields.outcome[fields.where("state", lambda state: state[0] == "S")] = Outcome.FAILED


def _early(fields: Fields, report: ReadReport) -> None:
    report.warn("HAProxy's `option logasap` logs before a response ends, so these times are too short.")
    apply_timers_and_state(fields, report)


_START = "{} [{start:clf}] {} {backend} "
_TIMERS = "{receiving:ms}/{wait:ms}/{connecting:ms}/{:number}/"
_STATE = "{duration:ms} {status} {} {} {} {state} {:number}/{} {:number}/{:number}"

_HTTP = (
    Layout(_START + _TIMERS + "+" + _STATE + ' {}"{request}"', refine=_early),
    Layout(_START + _TIMERS + _STATE + ' {}"{request}"', refine=apply_timers_and_state),
    Layout(_START + _TIMERS + _STATE, refine=apply_timers_and_state),  # cut off at syslog's length limit
)
_TCP = Layout(
    _START + "{wait:ms}/{connecting:ms}/{duration:ms} {:number} {state} {:number}/{} {:number}/{:number}",
    refine=_as_connections,
)

_FIVE_TIMERS = re.compile(r" (?:-?\d+/){4}\d+ (?:[1-5]\d\d|-1|0) ")
_PARTS = {  # of a log-format that adds, drops or moves the fields around the timers
    rf"\[{CLF}\]": "[{start:clf}]",
    CLF: "{start:clf}",
    r"[\w.:-]+/(?:[A-Za-z][\w.:-]*|<\w+>)": "{backend}",
    r"[-A-Za-z][-RQCHDLT][-A-Z]{2}": "{state}",
    r'"[A-Z]+ [^"]+"': '"{request}"',
}


def _layout_like(line: str) -> Layout | None:
    """The layout of a line that has HAProxy's five timers and the status somewhere."""
    timers = _FIVE_TIMERS.search(line, 0, 2000)
    stamp = timers and re.search(rf"\[?{CLF}", line[: timers.start()])
    if not timers or not stamp or line.startswith("{"):
        return None
    unused = dict(_PARTS)

    def fields(text: str) -> list[str]:
        found = []
        for word in re.findall(rf'\[?{CLF}\]?|"[^"]*"|\{{[^}}]*\}}|[^ ]+', text):
            pattern = next((pattern for pattern in unused if re.fullmatch(pattern, word)), None)
            found.append(unused.pop(pattern) if pattern else "{{{}}}" if word[0] == "{" else "{:token}")
        return found

    opening = ["{}"] if stamp[0][0] == "[" and stamp.start() else fields(line[: stamp.start()])
    parts = [*opening, *fields(line[stamp.start() : timers.start()]), _TIMERS + "{duration:ms} {status}"]
    after = fields(line[timers.end() : 2000])
    while after and after[-1] in ("{:token}", "{{{}}}"):
        after.pop()
    layout = Layout(" ".join(parts + after), refine=apply_timers_and_state)
    return layout if layout.step("start") else None


def _http_format(layouts: Sequence[Layout]) -> Format:
    return layout_format("haproxy", "HAProxy HTTP", "option httplog", layouts, "`%Ta`, milliseconds")


def _fitted(sample: Sample) -> Format:
    others = (line for line in sample.lines[:100] if not any(layout.regex.match(line) for layout in _HTTP))
    own = Counter(filter(None, map(_layout_like, others)))
    return _http_format(
        [*_HTTP, *(layout for layout, count in own.most_common(3) if 10 * count >= own.total())]
    )


register(
    replace(
        _http_format(_HTTP),
        recognise=lambda sample: _fitted(sample).recognise(sample),
        open=lambda sample: _fitted(sample).open(sample),
    )
)
register(layout_format("haproxy-tcp", "HAProxy TCP", "option tcplog", [_TCP], "`%Tt`, milliseconds"))
