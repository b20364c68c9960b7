"""A load test's answers in words."""

from collections.abc import Sequence
from dataclasses import replace

from opanalysis.report.phrases import counted
from opanalysis.units import format_number, format_rate, format_seconds
from opanalysis.whatif.whatif_schema import LoadLevel, LoadTestDocument


def knee_sentences(test: LoadTestDocument | None) -> str:
    if test is None or test.knee is None:
        return ""
    said = f"The knee is at {_level(test.knee)}."
    if test.collapsed:
        fell = _level(replace(test.heaviest, users=None))  # paced users may be no more than at the knee
        return f"{said} Stay well below it: with more requests in flight, throughput fell to {fell}."
    return f"{said} More load than that mostly adds waiting."


def target_sentence(test: LoadTestDocument | None, targets: Sequence[str]) -> str:
    if test is None or not test.targets_judged:
        return ""
    named = " and ".join(targets)
    if best := test.highest_meeting_targets:
        return f"As measured, the highest rate that met {named} was {_level(best)}."
    return f"As measured, no load met {named}."


def _level(level: LoadLevel) -> str:
    notes = [counted(round(level.users), "user")] if level.users else []
    notes += [f"{format_number(level.in_flight)} in flight"] if level.in_flight and not level.users else []
    notes += [f"mean {format_seconds(level.mean_response_seconds)}"] if level.mean_response_seconds else []
    return f"{format_rate(level.rate)} ({', '.join(notes)})" if notes else format_rate(level.rate)
