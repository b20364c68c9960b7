"""A load test's answers in words."""

from opanalysis.report.phrases import counted
from opanalysis.units import format_number, format_rate, format_seconds
from opanalysis.whatif.whatif_schema import LoadLevel, LoadTestDocument


def knee_sentences(test: LoadTestDocument) -> str:
    if test.knee is None:
        return f"No knee was reached. The highest throughput was {_level(test.highest)}."
    said = f"The knee is at {_level(test.knee)}. More load than that mostly adds waiting"
    if test.collapsed:
        return f"{said}, and in the end throughput fell to {_level(test.heaviest)}."
    return f"{said}."


def target_sentence(test: LoadTestDocument | None) -> str:
    if test is None or not test.targets_judged:
        return ""
    if best := test.highest_meeting_targets:
        return f"As measured, the highest rate that met the target was {_level(best)}."
    return "As measured, no load met the target."


def _level(level: LoadLevel) -> str:
    notes = [counted(round(level.users), "user")] if level.users else []
    notes += [f"{format_number(level.in_flight)} in flight"] if level.in_flight and not level.users else []
    notes += [f"mean {format_seconds(level.mean_response_seconds)}"] if level.mean_response_seconds else []
    return f"{format_rate(level.rate)} ({', '.join(notes)})" if notes else format_rate(level.rate)
