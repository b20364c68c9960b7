"""Puts a real system's questions to the command line and to the arithmetic, and grades the answers."""

import csv
import json
import math
import tempfile
from dataclasses import dataclass
from pathlib import Path

from benchmarks.accuracy.product import run_json
from benchmarks.real_systems.arithmetic import Arithmetic

MEAN, FORESEEN, REACHED = "Mean at a higher load", "Capacity from the quiet part", "Capacity once saturated"
_WIDEST = {MEAN: 4, FORESEEN: 2, REACHED: 2}  # a useful interval's high over its low


@dataclass(frozen=True)
class Answer:
    """The figures are multiples of the truth. No answer counts as infinitely far off, and open."""

    system: str
    question: str
    slack: float  # the truth's own error
    arithmetic: float
    value: float = math.inf
    low: float = 0.0
    high: float = math.inf

    @property
    def grade(self) -> str:
        if self.stretch > 1:
            return "wrong"
        return "useful" if self.high <= _WIDEST[self.question] * self.low else "open"

    @property
    def stretch(self) -> float:
        """The power to which the interval must be raised about its value, to hold the truth."""
        nearest = min(max(self.value, 1 / (1 + self.slack)), 1 + self.slack)
        end = self.low if nearest < self.value else self.high
        if end == self.value != nearest:
            return math.inf
        if nearest == self.value or end in (0, math.inf):
            return 0.0
        return math.log(nearest / self.value) / math.log(end / self.value)


def answers(folder: Path) -> list[Answer]:
    """`folder` has `truth.json`, `quiet.*` and perhaps `whole.*`."""
    truth = json.loads((folder / "truth.json").read_text())
    flags, limit = truth.get("flags", []), truth.get("capacity")
    name = f"{folder.parent.name}/{folder.name}"
    with tempfile.TemporaryDirectory() as scratch:
        model, line = _fitted(next(folder.glob("quiet.*")), flags, Path(scratch))
        found = [_mean(name, point, model, line, Path(scratch)) for point in truth["measured"]]
        if not limit:
            return found
        repeats = truth.get("capacities", [limit])
        slack = 0.05 + (max(repeats) - min(repeats)) / 2 / limit
        found.append(Answer(name, FORESEEN, slack, line.foreseen_capacity / limit, *_capacity(model, limit)))
        for whole in folder.glob("whole.*"):
            model, line = _fitted(whole, flags, Path(scratch))
            reached = line.reached_capacity / limit
            found.append(Answer(name, REACHED, slack, reached, *_capacity(model, limit)))
    return found


def _fitted(source: Path, flags: list[str], scratch: Path) -> tuple[dict, Arithmetic]:
    outputs = ["--save", str(scratch / "model.json"), "--csv", str(scratch / "intervals.csv")]
    model = run_json("analyze", str(source), *flags, *outputs)["stations"][0]["model"]
    with (scratch / "intervals.csv").open() as file:
        rows = [(row["throughput"], row["mean_response_seconds"]) for row in csv.DictReader(file)]
    return model, Arithmetic(*zip(*[map(float, row) for row in rows if all(row)], strict=True))


def _mean(system: str, point: dict, model: dict, line: Arithmetic, scratch: Path) -> Answer:
    if "rate" in point:
        load, baseline = ["--rate", str(point["rate"])], line.mean_at(point["rate"])
    else:
        load = ["--users", str(point["users"]), "--think", f"{point['think']}s"]
        baseline = line.mean_for(point["users"], point["think"])
    [scenario] = run_json("whatif", str(scratch / "model.json"), *load)["scenarios"]
    if times := scenario["response_seconds"]:
        figures = [(times["mean"][end] or math.inf) / point["mean"] for end in ("value", "low", "high")]
    else:
        figures = [math.inf] * 3 if (model["capacity_high"] or math.inf) < scenario["rate"] else []
    slack = 0.1 + 2 * point.get("mean_standard_error", 0) / point["mean"]
    return Answer(system, MEAN, slack, baseline / point["mean"], *figures)


def _capacity(model: dict, truth: float) -> list[float]:
    keys = ("capacity", "capacity_low", "capacity_high") if model["capacity"] else ()
    return [(model[key] or math.inf) / truth for key in keys]
