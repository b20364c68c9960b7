"""The Universal Scalability Law, for throughput measured at several levels of concurrency."""

from collections.abc import Sequence

import numpy as np

from opanalysis.models.scalability import fit_scalability
from opanalysis.notices import Notice
from opanalysis.whatif.baseline import Point
from opanalysis.whatif.whatif_schema import FittedLevel, MeasuredLevel, ScalabilityDocument, said_once

_CURVE_POINTS = 40
_LEAST_SPAN = 2.0  # the highest level over the lowest
_CAUTIONS = {"concurrency": "scalability_of_requests", "servers": "scalability_of_servers"}


def scalability_document(
    concurrency: Sequence[float], throughput: Sequence[float], basis: str, asked: Sequence[float] = ()
) -> ScalabilityDocument:
    """`basis` says what concurrency counts. Throughput is predicted at each level that is `asked`."""
    law = fit_scalability(concurrency, throughput)
    highest, peak = law.highest_concurrency, law.peak_concurrency.value or 0.0
    levels = np.linspace(min(*concurrency, 1), min(max(1.25 * peak, highest), 3 * highest), _CURVE_POINTS)
    notices = [Notice.of("scalability_doubtful", text=text) for text in law.warnings]
    notices += [Notice(_CAUTIONS[basis])] if basis in _CAUTIONS else []

    def at(level: float) -> FittedLevel:
        return FittedLevel(level, law.throughput(level), (law.unit_throughput.value or 0.0) * level)

    return ScalabilityDocument(
        contention=law.contention,
        coherency=law.coherency,
        unit_throughput=law.unit_throughput,
        peak_concurrency=law.peak_concurrency,
        peak_throughput=law.peak_throughput,
        ceiling=law.ceiling,
        points=law.points,
        highest_concurrency=highest,
        r_squared=law.r_squared,
        basis=basis,
        measured=list(map(MeasuredLevel, concurrency, throughput)),
        curve=[at(level) for level in levels.tolist()],
        predictions=[at(level) for level in asked],
        notices=said_once(notices),
    )


def measured_levels(
    points: Sequence[Point], bases: Sequence[str]
) -> tuple[str, list[float], list[float]] | None:
    """The first of these fields of Point that spans several levels, with the levels and the throughputs."""
    for basis in bases:
        pairs = [
            (level, p.throughput) for p in points if (level := getattr(p, basis) or 0) > 0 < p.throughput
        ]
        levels = [level for level, _ in pairs]
        if len({f"{level:.2g}" for level in levels}) >= 3 and max(levels) >= _LEAST_SPAN * min(levels):
            return basis, levels, [throughput for _, throughput in pairs]
    return None
