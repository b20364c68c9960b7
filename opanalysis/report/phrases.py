"""Figures as the words and table cells that every report shares."""

from collections.abc import Callable, Iterable, Sequence

from opanalysis.fitted.model import Estimate
from opanalysis.models.scalability import Estimate as LawEstimate
from opanalysis.units import format_number, format_rate, format_seconds

Form = Callable[[float], str]
Columns = dict[str, list[str]]  # a table, by header


def cells(values: Iterable[float | None], form: Form = "{:,}".format) -> list[str]:
    return ["-" if value is None else form(value) for value in values]


def with_interval(estimate: Estimate | LawEstimate, form: Form = format_seconds) -> str:
    value, ends = form(estimate.value or 0.0), interval(estimate, form)
    if estimate.high is None and estimate.low is not None:
        least = (
            f"at least {form(estimate.low)}, with " if estimate.low and form(estimate.low) != value else ""
        )
        return f"{value} ({least}no upper bound)"
    return value if ends in ("", value) else f"{value} ({ends})"


def interval(estimate: Estimate | LawEstimate, form: Form = format_seconds) -> str:
    if estimate.low is None:
        return ""
    low = form(estimate.low)
    if estimate.high is None:
        return f"{low} or more"
    high = form(estimate.high)
    number, _, unit = low.partition(" ")
    return high if low == high else f"{number if high.endswith(f' {unit}') else low} to {high}"


def rate_and_multiple(rate: float | None, multiple: float | None) -> str:
    times = "the peak" if multiple == 1 else multiple and f"{format_number(multiple)}x the peak"
    return f"{format_rate(rate or 0.0)}{f' ({times})' if times else ''}"


def servers(count: int | None) -> str:
    return "its servers" if count is None else counted(count, "server")


def size(server_count: int | None, replicas: int | None) -> str:
    """A fleet's is told in replicas. Empty where neither was counted."""
    if replicas and (replicas > 1 or not server_count):
        return counted(replicas, "replica")
    return counted(server_count, "server") if server_count else ""


def requests_rate(rate: float | None) -> str:
    number, _, unit = format_rate(rate or 0.0).partition("/")
    period = {"s": "a second", "min": "a minute", "h": "an hour"}[unit]
    return f"{number} {'request' if number == '1' else 'requests'} {period}"


def share(part: float | None) -> str:
    """Whole percents, except where rounding would say none or all."""
    if part is None:
        return "-"
    if 0 < part < 0.001:
        return "<0.1%"
    return f"{part:.1%}" if 0 < part < 0.01 or 0.99 < part < 1 else f"{part:,.0%}"


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def moment(instant: str) -> str:
    return f"{instant[:10]} {instant[11:19]} UTC"


def is_dateless(instant: str) -> bool:
    """A source with no dates is placed at one of these."""
    return instant.startswith(("1970", "2000-01"))


def day_and_time(instant: str) -> str:
    if is_dateless(instant):
        return f"at {instant[11:19]} by the data's own clock"
    return f"on {instant[:10]} at {instant[11:16]} UTC"


def period(start: str, end: str) -> str:
    if start[:19] == end[:19]:
        return moment(start)
    return f"{moment(start)[:-4]} to {moment(end)[11 if start[:10] == end[:10] else 0 :]}"


def some(names: Sequence[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
