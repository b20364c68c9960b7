"""Progress, warnings, JSON and output files, alike for every command."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from collectors.text import printable

if TYPE_CHECKING:
    from opanalysis.whatif.whatif_schema import NoticeDocument

_SHOW_PROGRESS_FROM_BYTES = 8 << 20


@contextmanager
def meter(unit: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """A progress bar on a terminal's stderr, for a read long enough to want one."""
    if not sys.stderr.isatty() or (
        unit == "bytes" and total is not None and total < _SHOW_PROGRESS_FROM_BYTES
    ):
        yield lambda amount: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, DownloadColumn, Progress, TaskProgressColumn, TimeRemainingColumn

    amount = DownloadColumn() if unit == "bytes" else TaskProgressColumn()
    label = "Reading" if unit == "bytes" else "Watching (Ctrl-C ends early)"
    with Progress(
        label, BarColumn(), amount, TimeRemainingColumn(), console=Console(stderr=True), transient=True
    ) as progress:
        task = progress.add_task(label, total=total)
        yield lambda amount: progress.advance(task, amount)


def warn(warnings: Iterable[str], label: str = "Warning") -> None:
    for text in warnings:
        click.echo(click.wrap_text(f"{label}: {printable(text)}", 79, subsequent_indent="  "), err=True)


def say_notices(notices: Sequence["NoticeDocument"]) -> None:
    """Each as a warning with its code, and then how to look one up."""
    warn(f"{notice.text} [{notice.code}]" for notice in notices)
    if notices:
        click.echo(
            f"To learn what to do about a warning: opanalysis explain {printable(notices[0].code)}", err=True
        )


def echo_json(document: dict[str, Any]) -> None:
    click.echo(json.dumps(document, allow_nan=False, indent=2 if sys.stdout.isatty() else None))
