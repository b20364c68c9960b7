"""The question worth putting to `whatif` after an analysis."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass

from opanalysis.pipeline.analysis_schema import AnalysisDocument
from opanalysis.pipeline.load_curve import LoadCurve
from opanalysis.pipeline.settings import Settings
from opanalysis.pipeline.sources import Source

_MOST_SOURCES = 3
_CROWDED = 0.9  # a utilization whose times nobody would want as a target
_ROUND_NUMBERS = (1, 1.5, 2, 3, 5, 7.5, 10)


@dataclass(frozen=True)
class NextQuestion:
    load: str | None  # None for a load test, whose peak is nobody's traffic
    targets: Sequence[str]


def next_question(document: AnalysisDocument, curve: LoadCurve) -> NextQuestion:
    """The size for twice the peak. Where no target was named, twice today's time stands as an example."""
    is_test = document.load_test is not None and document.load_test.closed
    targets = document.slo.targets if document.slo else [_example_target(curve)]
    return NextQuestion(None if is_test and not document.slo else "2x", targets)


def repeatable(sources: Sequence[Source], saved: str | None) -> list[str]:
    """The arguments that give `whatif` the same model. Empty where only a saved one would."""
    if saved and saved != "-":
        return [saved]
    if len(sources) > _MOST_SOURCES or not all(map(_is_plain, sources)):
        return []
    return [f"{each.name}={each.location}" if each.name else each.location for each in sources]


def _is_plain(source: Source) -> bool:
    """It can be read again with no flags, and its name holds no password."""
    return source.settings == Settings() and (
        os.path.isfile(source.location) or os.path.isdir(source.location)
    )


def _example_target(curve: LoadCurve) -> str:
    calm = [each for each in curve.scenarios if each.stable and (each.utilization or 0) < _CROWDED]
    usual = next((each for each in calm if each.load == 1), calm[0] if calm else None)
    for name in ("p95", "mean"):
        if usual and (time := usual.response(name)) and time.value > 0:
            power = 10 ** math.floor(math.log10(2 * time.value))
            limit = next(each * power for each in _ROUND_NUMBERS if each * power >= 2 * time.value)
            return f"{name}<{limit * 1000:g}ms" if limit < 1 else f"{name}<{limit:g}s"
    return "utilization<80%"
