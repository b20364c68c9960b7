"""The sections of the accuracy table: which cases each shows the product, and its targets."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks import HERE
from benchmarks.accuracy import cases, simulated, targets
from benchmarks.accuracy.cases import Case
from benchmarks.accuracy.systems import has_queue
from benchmarks.accuracy.targets import Target

REFERENCE = HERE / "recordings" / "reference"
RIG = HERE / "recordings" / "rig"
_TIERS = "tiers"


class Selection(NamedTuple):
    seeds: Sequence[int]
    names: Sequence[str]  # Recordings to keep; none keeps them all.
    scratch: Path

    def recordings(self, parent: Path) -> list[Case]:
        return [case for case in cases.read_all(parent) if not self.names or case.name in self.names]

    def tiers(self) -> list[Case]:
        return [case for case in self.recordings(REFERENCE) if case.name == _TIERS]

    def systems(self, queue: bool) -> list[Case]:
        return [Case.read(simulated.recording(seed)) for seed in self.seeds if has_queue(seed) == queue]


class Section(NamedTuple):
    title: str
    cases: Callable[[Selection], list[Case]]
    targets: Sequence[Target]


def _recorded(prefix: str, title: str, parent: Path) -> dict[str, Section]:
    def whole(chosen: Selection) -> list[Case]:
        return [case for case in chosen.recordings(parent) if case.name != _TIERS]

    def seconds(chosen: Selection) -> list[Case]:
        nginx = [case for case in whole(chosen) if case.truth["front"] == "nginx"]
        return [cases.with_one_second_clock(case, chosen.scratch) for case in nginx]

    def intervals(chosen: Selection) -> list[Case]:
        in_order = [case for case in whole(chosen) if case.truth["discipline"] == "fcfs"]
        return [cases.as_intervals(case, chosen.scratch) for case in in_order]

    return {
        prefix: Section(f"{title}, every measured point", whole, targets.RECORDED),
        f"{prefix}-seconds": Section(f"{title}, one-second clock, at 75%", seconds, [targets.within(0.30)]),
        f"{prefix}-intervals": Section(
            f"{title}, 10 s counts and means, at 75%", intervals, [targets.truth_inside(spare=1)]
        ),
        f"{prefix}-intervals-servers": Section(
            f"{title}, 10 s counts and means with `--servers`, at 75%",
            lambda chosen: [cases.with_known_servers(case) for case in intervals(chosen)],
            [targets.within(0.30)],
        ),
    }


SECTIONS = {
    **_recorded("recordings", "Reference recordings", REFERENCE),
    "tiers": Section("`tiers`, front log alone", Selection.tiers, [targets.truth_inside()]),
    "tiers-database": Section(
        "`tiers`, with the database's log",
        lambda chosen: [cases.with_database_log(case) for case in chosen.tiers()],
        targets.TWO_STATIONS,
    ),
    **_recorded("rig", "Rig recordings", RIG),
    "simulated": Section(
        "Simulated, at least 1% delayed, at 80%", lambda chosen: chosen.systems(True), targets.SIMULATED
    ),
    "no-queue": Section("Simulated, no queue", lambda chosen: chosen.systems(False), targets.WITHOUT_QUEUE),
}
