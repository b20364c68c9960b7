"""Puts a case to the product, through its command line and nothing else."""

import json
import math
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from click.testing import CliRunner

from benchmarks.accuracy.cases import Case
from opanalysis.cli.main import main

_ANSWERED = (0, 4)  # 4 says that the data cannot tell, which is an answer too.


class ProductError(Exception):
    """The command line refused the case or crashed."""


@dataclass(frozen=True)
class Prediction:
    """A measured point beside what was predicted for it. No prediction counts as infinitely wrong."""

    point: dict[str, Any]
    response: dict[str, Any]

    def get(self, part: str, statistic: str = "mean") -> float:
        found = (self.response.get(statistic) or {}).get(part)
        return math.inf if found is None else float(found)

    def error(self, statistic: str = "mean") -> float:
        """NaN where the truth lacks the statistic."""
        return self.get("value", statistic) / float(self.point[statistic] or math.nan) - 1

    @property
    def noise(self) -> float:
        """Twice the standard error of the truth, as a share of it."""
        return float(2 * self.point["mean_standard_error"] / self.point["mean"])

    def is_within(self, tolerance: float, statistic: str = "mean") -> bool:
        return abs(self.error(statistic)) <= tolerance + self.noise

    def holds(self, widened: bool = False) -> bool:
        """Whether the true mean is inside the interval, which may have no upper end."""
        slack = 2 * self.point["mean_standard_error"] if widened else 0
        return bool(self.get("low") - slack <= self.point["mean"] <= self.get("high") + slack)

    @property
    def width(self) -> float:
        return self.get("high") / self.get("low") if 0 < self.get("low") < math.inf else math.inf


@dataclass
class Answer:
    case: Case
    stations: list[dict[str, Any]] = field(default_factory=list)
    responses: dict[int, dict[str, Any]] = field(default_factory=dict)  # By the point's index.
    failure: str = ""
    seconds: float = 0.0

    def station(self, index: int) -> dict[str, Any]:
        return self.stations[index] if index < len(self.stations) else {}

    @property
    def model(self) -> dict[str, Any]:
        return self.station(0).get("model") or {}

    @property
    def predictions(self) -> list[Prediction]:
        return [Prediction(point, self.responses.get(n, {})) for n, point in enumerate(self.case.points)]


def ask(case: Case, model: str = "auto", refit: bool = False) -> Answer:
    """With `refit`, each what-if starts from the sources again instead of from the saved model."""
    answer, began = Answer(case), time.perf_counter()
    flags = [flag for flag in case.flags if model != "mm1" or not flag.startswith("--servers")]
    sources = [*map(str, case.sources), *flags, *([] if model == "auto" else ["--model", model])]
    with tempfile.TemporaryDirectory() as folder:
        saved = [] if refit else [str(Path(folder) / "model.json")]
        try:
            answer.stations = run_json("analyze", *sources, *(f"--save={path}" for path in saved))["stations"]
            for index, point in enumerate(case.points):
                question = ["--rate", str(point["rate"])]
                if point["servers"] != case.truth["servers"]:
                    question += ["--to-servers", str(point["servers"])]
                [scenario] = run_json("whatif", *(saved or sources), *question)["scenarios"]
                answer.responses[index] = scenario["response_seconds"] or {}
        except ProductError as error:
            answer.failure = str(error)
    answer.seconds = time.perf_counter() - began
    return answer


def run_json(*arguments: str) -> Any:
    result = CliRunner().invoke(main, [*arguments, "--json"])
    if result.exit_code not in _ANSWERED or not result.stdout:
        crashed = not isinstance(result.exception, SystemExit | None)
        cause = repr(result.exception) if crashed else result.stderr.strip().rpartition("\n")[2]
        raise ProductError(f"{arguments[0]} exited with {result.exit_code}: {cause}")
    return json.loads(result.stdout)
