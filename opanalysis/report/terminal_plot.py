"""Mean response time against load, drawn in ASCII."""

import math
from collections.abc import Callable

from opanalysis.pipeline.load_curve import LoadCurve
from opanalysis.report.calc_format import WIDTH
from opanalysis.units import format_rate, format_seconds

_ROWS, _MARGIN = 8, 10
_COLUMNS = WIDTH - _MARGIN - 3
_LEAST_POINTS = 3
_FLAT = 2  # times within this ratio are drawn from zero, so that noise does not look like a rise
_WIDEST_LINEAR = 12  # the greatest ratio of times that eight even rows can show


def load_plot(curve: LoadCurve, of: str = "") -> str:
    """Empty where there is too little to draw. `of` names the station."""
    if len(curve.measured) < _LEAST_POINTS and not curve.predicted:
        return ""
    every = [*curve.measured, *curve.predicted]
    right = max(curve.capacity or 0.0, curve.peak or 0.0, *(rate for rate, _ in every))
    right *= 1 if curve.capacity else 1.1
    least, most = min(time for _, time in every), max(time for _, time in every)
    logarithmic = most > _WIDEST_LINEAR * least
    bottom, top = (least, most) if logarithmic or most > _FLAT * least else (0.0, 1.5 * most)
    scale: Callable[[float], float] = math.log if logarithmic else float

    def column(rate: float) -> int:
        return round(rate / right * (_COLUMNS - 1))

    def row(time: float) -> int:
        return round((scale(time) - scale(bottom)) / (scale(top) - scale(bottom)) * (_ROWS - 1))

    grid = [[" "] * _COLUMNS for _ in range(_ROWS)]
    for line in grid if curve.capacity else ():
        line[column(curve.capacity or 0.0)] = "|"
    for mark, pairs in ((".", curve.predicted), ("o", curve.measured)):
        for rate, time in pairs:
            grid[row(time)][column(rate)] = mark
    middle = (_ROWS - 1) // 2
    share = middle / (_ROWS - 1)
    ticks = {
        0: bottom,
        middle: bottom * (top / bottom) ** share if logarithmic else bottom + (top - bottom) * share,
        _ROWS - 1: top,
    }
    lines = [
        f"{format_seconds(ticks[at]) if at in ticks else '':>{_MARGIN}} |{''.join(grid[at])}".rstrip()
        for at in reversed(range(_ROWS))
    ]
    marks = {"peak": curve.peak, "limit": curve.capacity}
    axis = _axis([(column(rate), f"{name} {format_rate(rate)}") for name, rate in marks.items() if rate])
    keys = [key for key, pairs in (("o measured", curve.measured), (". predicted", curve.predicted)) if pairs]
    title = f"Mean response time{of} against load ({', '.join([*keys, *['log scale'] * logarithmic])})"
    return "\n".join([title, *lines, *axis])


def _axis(marks: list[tuple[int, str]]) -> list[str]:
    """A line with a tick at each mark, and their labels, moved left as far as they must to fit."""
    line = "".join("+" if at in dict(marks) else "-" for at in range(_COLUMNS))
    labels, free = [" "] * _COLUMNS, _COLUMNS
    for at, text in sorted(marks, key=lambda mark: mark[0])[::-1]:
        start = max(min(at - len(text) // 2, free - len(text)), 0)
        if start + len(text) <= free:
            labels[start : start + len(text)], free = text, start - 2
    return [f"{'':>{_MARGIN}} +{line}", f"{'':>{_MARGIN}} 0{''.join(labels)}".rstrip()]
