"""Saved counters."""

from collections.abc import Sequence

from collectors.counters.options import CounterOptions
from collectors.errors import InputError
from collectors.options import ReadOptions
from collectors.report import ReadReport
from collectors.tables import CounterSamples


def detect(path: str, options: ReadOptions) -> str | None:
    return None


def read(
    paths: Sequence[str], options: ReadOptions, counter_options: CounterOptions, report: ReadReport
) -> list[CounterSamples]:
    raise InputError(f"{paths[0]} is in no known format of counters.")
