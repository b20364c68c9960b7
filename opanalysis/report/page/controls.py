"""The page's two sliders, and a finished answer for each pair of their places."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from collectors.text import printable
from opanalysis.fitted.model import Estimate
from opanalysis.pipeline.outlook import Outlook, SizeOutlook, Step
from opanalysis.report import whatif_text
from opanalysis.report.phrases import counted, rate_and_multiple, share, with_interval
from opanalysis.units import format_rate, format_seconds

_LONGEST_NOTE = 600
_TARGET = {True: "met", False: "missed", None: "cannot tell"}


@dataclass(frozen=True)
class Answer:
    text: str
    note: str
    tone: Literal["good", "bad", "unsure"]
    figures: Mapping[str, tuple[str, str]]  # each a value and a note


@dataclass(frozen=True)
class Controls:
    load_name: str
    servers_name: str
    loads: Sequence[str]
    servers: Sequence[str]
    first_load: int
    first_system: int
    answers: Sequence[Sequence[Answer]]  # by system, then by load


def controls(outlook: Outlook) -> Controls:
    systems = outlook.systems
    curves = [each for system in systems for each in system.curve]
    names = [name for name in ("mean", "p95", "p99") if any(each.response(name) for each in curves)]
    loads = [step.outcome for step in systems[0].steps]
    noun = "replica" if outlook.in_replicas else "server"
    sizes = [counted(each.size, noun) if each.size else f"its {noun}s" for each in systems]
    today = " (at the peak)" if outlook.in_replicas else " (today)"
    return Controls(
        load_name="Users" if loads[0].users else "Load",
        servers_name=printable(f"{noun.title()}s{f' at {outlook.place}' if outlook.place else ''}"),
        loads=[counted(x.users, "user") if x.users else rate_and_multiple(x.rate, x.load) for x in loads],
        servers=[text if each.asked else text + today for text, each in zip(sizes, systems, strict=True)],
        first_load=outlook.first_load,
        first_system=outlook.first_system,
        answers=[[_answer(step, system, names) for step in system.steps] for system in systems],
    )


def _answer(step: Step, system: SizeOutlook, names: Sequence[str]) -> Answer:
    scenario = step.outcome
    overloaded = scenario.stable is False
    missing = "overload" if overloaded else "unknown"
    figures = {"busy": (share(scenario.utilization) if scenario.utilization else "unknown", "")}
    figures |= {name: _figure(scenario.response(name), missing, scenario.stable is None) for name in names}
    if scenario.targets:
        holds = f"holds up to {format_rate(system.max_rate)}" if system.max_rate else ""
        close = scenario.slo_met is not None and not all(each.certain for each in scenario.targets)
        figures["target"] = (_TARGET[scenario.slo_met], "could go either way" if close else holds)
    unsure = scenario.stable is None or (scenario.targets and scenario.slo_met is None)
    return Answer(
        text=printable(whatif_text.outlook([scenario])),
        note=printable(" ".join(step.warnings))[:_LONGEST_NOTE],
        tone="bad" if overloaded or scenario.slo_met is False else "unsure" if unsure else "good",
        figures=figures,
    )


def _figure(time: Estimate | None, missing: str, only_a_bound: bool) -> tuple[str, str]:
    if time is None:
        return missing, ""
    if only_a_bound:
        return f"\N{GREATER-THAN OR EQUAL TO} {format_seconds(time.low)}", "no upper bound"
    value, _, interval = with_interval(time).partition(" (")
    return value, interval[:-1]
