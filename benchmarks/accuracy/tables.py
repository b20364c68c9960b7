"""Answers as Markdown."""

import math
from collections.abc import Iterable, Iterator

from benchmarks.accuracy.product import Answer, Prediction
from benchmarks.accuracy.sections import Section
from benchmarks.accuracy.targets import service_error

MODEL_TITLES = {"auto": "opanalysis", "mm1": "M/M/1", "mmm": "M/M/m"}
_VERDICTS = {True: "pass", False: "**FAIL**", None: "not scored"}

Results = list[tuple[Section, dict[str, list[Answer]]]]  # The answers are by model, "auto" first.


def summary(results: Results, models: list[str]) -> str:
    rows = []
    for section, by_model in results:
        for index, target in enumerate(section.targets):
            own, *peers = (target.score(by_model[model]) for model in models)
            title = "" if index else section.title
            scores = [own.text, _VERDICTS[own.passed], *(peer.text for peer in peers)]
            rows.append([title, target.label, target.required, *scores])
    own_title, *peer_titles = (MODEL_TITLES[model] for model in models)
    return _markdown(["On", "Target", "Required", own_title, "Result", *peer_titles], rows)


def listing(answers: list[Answer]) -> str:
    header = ["System", "Truth", "Found", "Rate", "True mean, ms", "Mean", "Interval", "p95", "Seconds"]
    return _markdown(header, (row for answer in answers for row in _rows(answer)))


def _rows(answer: Answer) -> Iterator[list[str]]:
    truth, model = answer.case.truth, answer.model
    actual = f"{truth['servers'] or '-'} {truth['discipline'] or '-'}"
    found = f"{model.get('servers') or '-'} {model.get('discipline') or '-'}"
    if "family" in truth:
        actual += (
            f", {truth['service_seconds'] * 1000:.0f} ms {truth['family']} cv {truth['service_cv']:.1f}, "
            f"batch {truth['mean_batch']:g}, {truth['delayed_share']:.1%} delayed"
        )
        found += f", service {_signed(service_error(answer))}"
    for prediction in answer.predictions:
        yield [answer.case.name, actual, found, *_cells(prediction), f"{answer.seconds:.1f}"]


def _cells(prediction: Prediction) -> list[str]:
    """Predictions as errors against the truth, so an interval that holds it runs from minus to plus."""
    mean = prediction.point["mean"]
    low, high = (_signed(prediction.get(end) / mean - 1) for end in ("low", "high"))
    return [
        f"{prediction.point['rate']:.4g}",
        f"{mean * 1000:.1f} ± {prediction.noise:.0%}",
        _signed(prediction.error()),
        f"{low} to {high}" + ("" if prediction.holds() else " (missed)"),
        _signed(prediction.error("p95")),
    ]


def _signed(error: float) -> str:
    return f"{error:+.1%}" if math.isfinite(error) else "none"


def _markdown(header: list[str], rows: Iterable[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])
