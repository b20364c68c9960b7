"""HAProxy's HTTP and TCP logs. Both stamp the start, on a local clock."""

from collectors.logs.format import register
from collectors.logs.layouts import Fields, Layout, layout_format
from collectors.report import ReadReport
from collectors.tables import Outcome


def apply_termination_state(fields: Fields, report: ReadReport) -> None:
    """Its first letter says who ended the session, and its second in which phase."""
    if "state" not in fields.labels:
        return
    served = fields.outcome != Outcome.LONG_LIVED
    for letters, outcome in (("C", Outcome.ABANDONED), ("cs", Outcome.TIMED_OUT), ("PR", Outcome.REJECTED)):
        ended = fields.where("state", lambda state, letters=letters: state[0] in letters)  # type: ignore[misc]
        fields.outcome[served & ended] = outcome
    fields.outcome[fields.where("state", lambda state: state.startswith(("PH", "PD")))] = Outcome.FAILED


def _as_connections(fields: Fields, report: ReadReport) -> None:
    report.assume("Each line of a TCP log is a connection, and is counted as one request.")
    apply_termination_state(fields, report)
    fields.outcome[fields.where("state", lambda state: state[0] == "S")] = Outcome.FAILED


def _early(fields: Fields, report: ReadReport) -> None:
    report.warn("HAProxy's `option logasap` logs before a response ends, so these times are too short.")
    apply_termination_state(fields, report)


_START = "{} [{start:clf}] {} {backend} "
_TIMERS = "{:number}/{wait:ms}/{:number}/{:number}/"
_STATE = "{duration:ms} {status} {} {} {} {state} {:number}/{} {:number}/{:number}"

_HTTP = (
    Layout(_START + _TIMERS + "+" + _STATE + ' {}"{request}"', refine=_early),
    Layout(_START + _TIMERS + _STATE + ' {}"{request}"', refine=apply_termination_state),
    Layout(_START + _TIMERS + _STATE, refine=apply_termination_state),  # cut off at syslog's length limit
)
_TCP = Layout(
    _START + "{wait:ms}/{:number}/{duration:ms} {:number} {state} {:number}/{} {:number}/{:number}",
    refine=_as_connections,
)

register(layout_format("haproxy", "HAProxy HTTP", "option httplog", _HTTP))
register(layout_format("haproxy-tcp", "HAProxy TCP", "option tcplog", [_TCP]))
