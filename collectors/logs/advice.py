"""Flags to suggest when a log does not explain itself. Each is tried on the sample before it is shown."""

import math
import shlex
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from statistics import median
from typing import TYPE_CHECKING

from collectors.errors import InputError
from collectors.numbers import SECONDS_IN
from collectors.options import Column, ReadOptions
from collectors.text import printable

if TYPE_CHECKING:
    from collectors.tables import Requests

LEAST_LIKENESS = 0.3  # to suggest a number that nothing else speaks for; a counter stays below it
_MOST_SHOWN = 4
_MOST_QUESTIONS = 3  # that one suggestion answers together: the time, the duration and its unit
_USUAL_SECONDS = 0.1  # of a request; the unit that comes nearest to it is suggested first


@dataclass(frozen=True)
class Proposal:
    columns: tuple[str, ...] = ()  # each as ROLE=NAME[:UNIT]
    log_format: str | None = None

    def __str__(self) -> str:
        flags = [f"--log-format {shlex.quote(self.log_format)}"] if self.log_format else []
        return printable(" ".join(flags + [f"--column {shlex.quote(column)}" for column in self.columns]))

    def applied_to(self, options: ReadOptions) -> ReadOptions:
        own = tuple(map(Column.parse, self.columns))
        kept = tuple(old for old in options.columns if all(old.role != new.role for new in own))
        return replace(options, columns=kept + own, log_format=self.log_format or options.log_format)

    def followed_by(self, later: "Proposal") -> "Proposal":
        by_role = {column.partition("=")[0]: column for column in self.columns + later.columns}
        return Proposal(tuple(by_role.values()), later.log_format or self.log_format)


class UndecidedError(InputError):
    """The data allows several readings, or none is clear. `otherwise` is what to do if no proposal fits."""

    def __init__(
        self, problem: str, proposals: Iterable[Proposal] = (), otherwise: str = "", *, in_text: bool = False
    ) -> None:
        super().__init__(f"{problem} {otherwise}".strip())
        self.problem, self.proposals, self.otherwise = problem, list(proposals), otherwise
        self.in_text = in_text  # the duration may be in text that has no name, where --log-format can find it
        self.advised = False

    def __reduce__(self) -> tuple[type[InputError], tuple[str]]:
        return InputError, (str(self),)

    def try_out(self, options: ReadOptions, read: Callable[[ReadOptions], "Requests"]) -> None:
        """Put the proposals that work into the message, each with what it gives."""
        options = replace(options, date_order=options.date_order or "dmy")
        working = (found for each in self.proposals for found in _trials(each, options, read))
        tried = [f"  {each}\n      {_summary(requests)}" for each, requests in islice(working, _MOST_SHOWN)]
        self.advised = bool(tried)
        if tried:
            opening = f"{self.problem} Add the flags that give what you expect of the first lines:"
            self.args = ("\n".join([opening, *tried, self.otherwise]).strip(),)


def _trials(
    proposal: Proposal, options: ReadOptions, read: Callable[[ReadOptions], "Requests"], depth: int = 1
) -> Iterator[tuple[Proposal, "Requests"]]:
    try:
        if len(requests := read(proposal.applied_to(options))):
            yield proposal, requests
    except UndecidedError as error:
        for later in error.proposals[:2] if depth < _MOST_QUESTIONS else ():
            yield from _trials(proposal.followed_by(later), options, read, depth + 1)
    except InputError:
        return


def _summary(requests: "Requests") -> str:
    mean, longest = _written(requests.duration.mean()), _written(requests.duration.max())
    return f"gives {len(requests):,} request{'s' * (len(requests) != 1)}: mean {mean}, longest {longest}"


def _written(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:,.{2 * (seconds < 100)}f} s"


def likely_units(numbers: Sequence[float]) -> list[str]:
    """The two units in which these would be the most ordinary durations, the likelier first."""
    typical = median([number for number in numbers if number > 0] or [1])
    units = sorted(
        ("s", "ms", "us", "ns"), key=lambda unit: abs(math.log(typical * SECONDS_IN[unit] / _USUAL_SECONDS))
    )
    return units[:2]


def likeness(numbers: Sequence[float]) -> float:
    """How much some values behave like durations, which vary widely and in no order. 0 rules them out."""
    positive = sorted(number for number in numbers if number > 0)
    if not positive or min(numbers) < -1:
        return 0.0
    if len(numbers) < 5:  # too few to tell
        return 0.5
    variety = min(len(set(positive)) / min(len(positive), 10), 1.0)
    spread = min(math.log(positive[-1] / positive[0], 5), 1.0)
    counts_up = sum(later >= earlier for earlier, later in pairwise(numbers)) > 0.9 * (len(numbers) - 1)
    return variety * spread / (4 if counts_up else 1)
