"""Results as DataFrames and as text."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from collectors.text import printable

if TYPE_CHECKING:
    import pandas as pd


def table(rows: Iterable[dict[str, Any]]) -> "pd.DataFrame":
    import pandas as pd

    frame = pd.DataFrame(list(rows))
    # A column of nothing but None would otherwise hold objects, and refuse arithmetic.
    return frame.astype({name: "float64" for name in frame if frame[name].isna().all()})


def with_warnings(text: str, warnings: Iterable[str]) -> str:
    return "\n".join([text.rstrip("\n"), *(f"Warning: {printable(warning)}" for warning in warnings)])
