"""`opanalysis explain`: what a notice means, and what to do about it."""

import difflib
import textwrap
from string import Formatter

import click

from opanalysis.errors import ParameterError
from opanalysis.notices.wording_table import SECTIONS, WORDINGS

_WIDTH = 79


@click.command(
    "explain",
    epilog="""\b
Examples:
  opanalysis explain no_queueing
  opanalysis explain""",
)
@click.argument("code", required=False)
def command(code: str | None) -> None:
    """Say what a warning means and what to do.

    CODE stands in brackets after a warning, under "notices" in the JSON, and in the label of the metric
    opanalysis_notice. With no CODE, list them all.
    """
    click.echo("\n\n".join(_every_code() if code is None else _explanation(code)))


def _every_code() -> list[str]:
    return [f"{title}:\n{_indented(', '.join(codes))}" for title, codes in SECTIONS.items() if codes]


def _explanation(typed: str) -> list[str]:
    code = typed.strip("[] ").lower().replace("-", "_")
    if code not in WORDINGS:
        near = [each for each in WORDINGS if code in each][:5] or difflib.get_close_matches(code, WORDINGS)
        hint = f" Did you mean {' or '.join(near)}?" if near else ""
        raise ParameterError(f"{typed!r} is not a notice's code.{hint} To list them: opanalysis explain")
    wording = WORDINGS[code]
    parts = Formatter().parse(wording.template)
    # A value that follows a full stop at once is an optional sentence.
    said = "".join(
        words if name is None or words.endswith(".") else f"{words}<{name}>" for words, name, *_ in parts
    )
    return [
        f"{code} says:\n{_indented(said)}",
        f"What it means, and what to do:\n{_indented(wording.meaning)}",
    ]


def _indented(text: str) -> str:
    return textwrap.fill(text, _WIDTH, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False)
