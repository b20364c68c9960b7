"""HAProxy's HTTP and TCP logs. Both stamp the start, on a local clock."""

from operator import methodcaller

import numpy as np

from collectors.logs import labelling
from collectors.logs.format import register
from collectors.logs.layouts import Fields, Layout, layout_format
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

register(layout_format("haproxy", "HAProxy HTTP", "option httplog", _HTTP))
register(layout_format("haproxy-tcp", "HAProxy TCP", "option tcplog", [_TCP]))
