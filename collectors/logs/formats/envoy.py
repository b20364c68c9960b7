"""Envoy's default access log, and Istio's. Both stamp the start."""

from collections.abc import Sequence

import numpy as np

from collectors.logs import labelling
from collectors.logs.block import DUPLICATE, Block
from collectors.logs.format import Sample, register
from collectors.logs.layouts import Fields, Layout, LayoutParser, layout_format
from collectors.report import ReadReport
from collectors.tables import Labels, Outcome

FLAG_OUTCOMES = {
    "UO": Outcome.REJECTED,
    "RL": Outcome.REJECTED,
    "UMSDR": Outcome.TIMED_OUT,
    "UT": Outcome.TIMED_OUT,
    "SI": Outcome.TIMED_OUT,
    "DT": Outcome.TIMED_OUT,
    "DC": Outcome.ABANDONED,
}
_REMEMBERED_CALLS = 100_000


def apply_flags(fields: Fields, report: ReadReport) -> None:
    long_lived = fields.outcome == Outcome.LONG_LIVED
    if "method" in fields.labels:
        long_lived |= fields.where("method", "-".__eq__)  # a TCP connection
    if "flags" in fields.labels:
        for flag, outcome in FLAG_OUTCOMES.items():
            raised = fields.where("flags", lambda flags, flag=flag: flag in flags.split(","))  # type: ignore[misc]
            fields.outcome[raised] = outcome
    fields.outcome[long_lived] = Outcome.LONG_LIVED


class _IstioParser(LayoutParser):
    """A call between two sidecars is logged by both: as outbound by one, and as inbound by the other."""

    def __init__(self, layouts: Sequence[Layout], sample: Sample) -> None:
        super().__init__(layouts, sample)
        self.independent = False
        self._unpaired: dict[int, bool] = {}  # whether the one line seen of each call was inbound
        self._directions: set[bool] = set()

    def screen(self, fields: Fields, block: Block) -> None:
        inbound = fields.where("cluster", lambda cluster: cluster.startswith("inbound"))
        repeated = self._second_sightings(fields, inbound.tolist())
        block.skip(DUPLICATE, fields.lines[repeated])
        fields.numbers["duration"][repeated] = np.nan
        self._directions.update(np.unique(inbound[~repeated]).tolist())
        if len(self._directions) == 2:
            block.report.warn(
                "This log has both the calls that a service received and those that it made. "
                "To model the service alone, add --include 'backend=inbound*'."
            )
        hosts = fields.labels["backend"]
        names = [f"{side}/{host}" for host in ("-", *hosts.names) for side in ("outbound", "inbound")]
        sided = Labels(((hosts.codes + 1) * 2 + inbound).astype(np.int32), tuple(names))
        fields.labels["backend"] = labelling.capped(sided)

    def _second_sightings(self, fields: Fields, inbound: list[bool]) -> np.ndarray:
        calls = zip(*(fields.labels[name].to_list() for name in ("id", "route", "backend")), strict=True)
        repeated = np.zeros(len(inbound), np.bool_)
        for row, (call, side) in enumerate(zip(calls, inbound, strict=True)):
            if call[0] not in (None, "-") and self._unpaired.setdefault(hash(call), side) != side:
                repeated[row] = True
                del self._unpaired[hash(call)]
        if len(self._unpaired) > 2 * _REMEMBERED_CALLS:
            self._unpaired = dict(list(self._unpaired.items())[-_REMEMBERED_CALLS:])
        return repeated


_START = '[{start:iso}] "{request}" {status} {flags} '
_TIMES = '{:number} {:number} {duration:ms} {upstream:ms} "{}" "{}" '
_SHOWN = "`%DURATION%`, milliseconds"
_ENVOY = Layout(_START + _TIMES + '"{}" "{host}" "{backend}"', refine=apply_flags)
_ISTIO = [
    Layout(_START + details + _TIMES + '"{id}" "{host}" "{backend}" {cluster}', refine=apply_flags)
    for details in ('{}" ', '"{}" "{}" ')
]

register(layout_format("envoy", "Envoy", "The default access log format", [_ENVOY], _SHOWN))
register(
    layout_format("istio", "Istio", "meshConfig.accessLogFile: /dev/stdout", _ISTIO, _SHOWN, _IstioParser)
)
