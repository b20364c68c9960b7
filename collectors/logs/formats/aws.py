"""The access logs of AWS's Application and Classic Load Balancers, and of S3."""

import numpy as np

from collectors.logs import labelling
from collectors.logs.format import register
from collectors.logs.layouts import Fields, Layout, layout_format
from collectors.report import ReadReport
from collectors.tables import Outcome


def _sum_timers(fields: Fields, report: ReadReport) -> None:
    timers = np.array([fields.numbers[name] for name in ("sending", "upstream", "returning")])
    unfinished = (timers < 0).any(axis=0)
    fields.numbers["duration"] = np.where(unfinished, np.nan, timers.sum(axis=0))
    if unfinished.any():
        report.warn(
            "The load balancer logged no time (-1) for requests that failed or timed out. "
            "They are left out, so the slowest requests may be missing."
        )
    _set_connections_apart(fields, report)


def _from_creation(fields: Fields, report: ReadReport) -> None:
    """Unlike the timers, this covers requests that timed out."""
    elapsed = np.round(fields.numbers["end"] - fields.numbers["start"], 6)
    fields.numbers["duration"] = np.where((elapsed < 0) & (elapsed > -0.002), 0.0, elapsed)
    # The target group, as in arn:aws:elasticloadbalancing:REGION:ACCOUNT:targetgroup/NAME/ID
    fields.labels["host"] = labelling.renamed(fields.labels["host"], lambda arn: f"{arn}/".split("/")[1])
    _set_connections_apart(fields, report)


def _set_connections_apart(fields: Fields, report: ReadReport) -> None:
    if "type" in fields.labels:
        connections = fields.where("type", lambda kind: kind in ("ws", "wss"))
    else:
        connections = fields.where("method", "-".__eq__) & (fields.labels["status"].codes < 0)
    fields.outcome[connections] = Outcome.LONG_LIVED


_REQUEST = (
    '{} {} {backend} {sending:s} {upstream:s} {returning:s} {status} {} {:number} {:number} "{request}"'
)
_ALB = (
    Layout(
        "{type} {end:iso} " + _REQUEST + ' "{}" {} {} {host} "{}" "{}" "{}" {} {start:iso}',
        refine=_from_creation,
    ),
    Layout("{type} {end:iso} " + _REQUEST, refine=_sum_timers),
)
_ELB = Layout("{start:iso} " + _REQUEST, refine=_sum_timers)

register(
    layout_format(
        "aws-alb",
        "AWS Application Load Balancer",
        "access_logs.s3.enabled=true",
        _ALB,
        "from `request_creation_time` to `time`, or else the three timers added",
    )
)
register(
    layout_format(
        "aws-elb",
        "AWS Classic Load Balancer",
        "Enable access logs",
        [_ELB],
        "the three timers added, seconds",
    )
)

_S3 = [
    Layout(
        f'{{}} {{host}} [{{start:clf}}] {{}} {{}} {{}} {interface}.{{}} {{}} "{{request}}" {{status}} {{}} '
        "{:number} {:number} {duration:ms} {:number}"
    )
    for interface in ("REST", "WEBSITE")
]
register(
    layout_format("aws-s3", "Amazon S3", "Enable server access logging", _S3, "`Total Time`, milliseconds")
)
