"""The one thing to run after an analysis, for a shell or for Python."""

import shlex
from collections.abc import Sequence

from opanalysis.pipeline.next_question import NextQuestion
from opanalysis.report.first_screen import Row


def shell_step(question: NextQuestion, sources: Sequence[str]) -> Row:
    """With no `sources`, the model must be saved first."""
    flags = ["--load", question.load] if question.load else []
    flags += [word for target in question.targets for word in ("--slo", target)]
    command = shlex.join(["opanalysis", "whatif", *(sources or ["model.json"]), *flags])
    return Row(
        "Next", f"{_purpose(question)}, {'' if sources else 'add --save model.json, then '}run:", command
    )


def python_step(question: NextQuestion) -> Row:
    load = f"load={question.load!r}, " if question.load else ""
    return Row(
        "Next", f"{_purpose(question)}, call:", f".model.predict({load}slo={list(question.targets)!r})"
    )


def _purpose(question: NextQuestion) -> str:
    return "To size it for twice the peak" if question.load else "To find the highest rate within your target"
