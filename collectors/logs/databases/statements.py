"""Statement shapes, and the signs of a slow-query threshold."""

import re
from functools import lru_cache

import numpy as np

from collectors.report import ReadReport
from collectors.tables import Floats

SHAPE_CHARACTERS = 600  # of a statement, that are looked at
_QUOTED = re.compile(r"/\*.*?(?:\*/|$)|--[^\n]*|'[^']*'?", re.S)
_VERB = re.compile(r"[\s(]*([A-Za-z]{2,20})\b")
_NAME = r"""["`]?([A-Za-z_][\w."`]{0,80})"""
_TARGET = re.compile(
    rf"\b(?:from|into|update|table|call|copy)\s+(?:only\s+|if\s+(?:not\s+)?exists\s+)?{_NAME}", re.I
)
_FUNCTION = re.compile(rf"\s*select\s+{_NAME}\s*\(", re.I)
_ENOUGH = 200  # statements
_LEAST_THRESHOLD = 0.005


@lru_cache(maxsize=4096)
def shape_of(statement: str) -> str | None:
    """A statement's verb and first table or function, such as `SELECT orders`. It holds no literal."""
    text = _QUOTED.sub(" ", statement[:SHAPE_CHARACTERS])
    if (verb := _VERB.match(text)) is None:
        return None
    target = _TARGET.search(text) or _FUNCTION.match(text)
    name = re.sub(r"\d+", "N", re.sub('["`]', "", target[1])).lower() if target else ""
    return f"{verb[1].upper()} {name}".rstrip()


class ThresholdCheck:
    """A log does not say that it leaves out fast statements, but then it has none."""

    def __init__(self, setting: str) -> None:
        self._setting = setting
        self._fastest, self._slowest, self._count = np.inf, 0.0, 0
        self._concluded = False

    def see(self, durations: Floats, report: ReadReport) -> None:
        if len(durations):
            self._fastest = min(self._fastest, float(durations.min()))
            self._slowest = max(self._slowest, float(durations.max()))
            self._count += len(durations)
        if self._count >= _ENOUGH:
            self.conclude(report)

    def conclude(self, report: ReadReport) -> None:
        if self._count and not self._concluded and self._fastest >= _LEAST_THRESHOLD:
            # A threshold is a round number, and cuts a long tail off just there.
            decade = 10 ** np.floor(np.log10(self._fastest))
            cut = any(1 <= self._fastest / (decade * digit) < 1.1 for digit in (1, 2, 2.5, 3, 5))
            report.sampled |= self._fastest >= 0.1 or (cut and self._slowest > 3 * self._fastest)
            report.warn(
                f"No statement took less than {self._fastest * 1000:,.0f} ms. If a slow-query threshold "
                f"hides the faster ones, the real rate is higher and the mean lower: set {self._setting}."
            )
        self._concluded = True
