"""From a model and a question to the JSON document of `whatif`, from which every other output is drawn."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

from opanalysis.fitting.model import Estimate, Model, Prediction, Scenario, statistic_name
from opanalysis.models.growth import Growth
from opanalysis.units import format_rate
from opanalysis.whatif import scaling, sizing, verdict
from opanalysis.whatif.baseline import Baseline
from opanalysis.whatif.cases import Case, Cases, Hearing
from opanalysis.whatif.question import Load, Question, Spike
from opanalysis.whatif.spike import surge

SCHEMA = 1
Document = dict[str, Any]
_MOST_PERIODS = 5
_MOST_SIZED = 24  # systems that each get their own highest rate
LINEAR = (
    "This assumes that servers scale linearly: each is as fast as today's, and nothing that they share (a "
    "database, a lock, the cores of one machine) slows them. Check it with a load test and --scalability."
)


def project(model: Model | Baseline, question: Question) -> Document:
    """Seconds and per second throughout. What the data cannot show is None, and `warnings` says why."""
    baseline = model if isinstance(model, Baseline) else Baseline(model)
    return _Projection(Cases(baseline, question)).document()


def project_levels(
    concurrency: Sequence[float], throughput: Sequence[float], asked: Sequence[float]
) -> Document:
    """The same document for a table of throughput by concurrency, which holds no queue to model."""
    law = scaling.scalability_document(concurrency, throughput, "table", asked)
    return _EMPTY | {"scalability": law, "warnings": law["warnings"]}


_EMPTY: Document = {"schema": SCHEMA} | dict.fromkeys(("model", "scenarios", "slo", "growth", "scalability"))
_EMPTY["scenarios"] = []


class _Projection:
    def __init__(self, cases: Cases) -> None:
        self._cases, self._question, self._baseline = cases, cases.question, cases.baseline
        self._percentiles = sorted({*cases.percentiles, *cases.deciding})
        self._warnings = list(self._baseline.warnings)
        self._unreachable = [
            sizing.unreachable(cases, each) if cases.question.every_target else {} for each in cases.systems
        ]

    def document(self) -> Document:
        cases, question = self._cases, self._question
        scenarios = [self._scenario(case) for case in cases.every]
        slo = self._slo(scenarios) if question.every_target else None
        document = _EMPTY | {
            "model": self._model(),
            "scenarios": scenarios,
            "slo": slo,
            "growth": question.growth and self._growth(question.growth, slo or {}),
            "scalability": self._scalability(),
        }
        if self._assumes_linear_scaling(slo or {}):
            self._warnings.append(LINEAR)
        return document | {"warnings": list(dict.fromkeys(self._warnings))}

    def _model(self) -> Document:
        summary = self._cases.summary
        capacity = summary.capacity
        return {
            "kind": summary.kind,
            "discipline": summary.discipline,
            "servers": summary.servers,
            "service_seconds": summary.service_seconds,
            "peak_rate": summary.peak_rate or None,
            "utilization": summary.utilization,
            "capacity": capacity and capacity.value,
            "capacity_low": capacity and capacity.low,
            "capacity_high": capacity and capacity.high,
            "bottleneck": self._baseline.bottleneck,
        }

    def _scenario(self, case: Case) -> Document:
        found = self._outcome(case)
        if self._question.spike:
            found["spike"] = self._spike(case, self._question.spike)
        if self._question.pooling:
            found["pooling"] = self._pooling(case, found["servers"])
        return found

    def _outcome(self, case: Case) -> Document:
        prediction, peak = self._cases.predict(case, self._percentiles), self._cases.summary.peak_rate
        self._warnings += prediction.warnings
        return {
            "rate": prediction.rate or None,
            "load": prediction.rate / peak if peak and prediction.rate else None,
            "users": case.users,
            "think_seconds": case.users and (self._question.think or 0.0),
            **_changes(case.scenario),
            "servers": prediction.servers,
            "stable": prediction.stable,
            "utilization": prediction.utilization,
            "response_seconds": self._times(prediction.response),
            "wait_seconds": self._times(prediction.wait),
            "loss": _estimate(prediction.loss),
            "backlog_growth": prediction.backlog_growth,
            **self._verdicts(case, prediction),
        }

    def _times(self, times: Mapping[str, Estimate] | None) -> Document | None:
        """Every statistic has its key, so that one the data cannot give is null and not missing."""
        names = ["mean", *map(statistic_name, self._cases.percentiles)]
        return {name: _estimate(times.get(name)) for name in names} if times else None

    def _verdicts(self, case: Case, prediction: Prediction) -> Document:
        targets = [self._verdict(case, each) for each in self._cases.hearings(case, prediction)]
        return {
            "slo_met": verdict.together(each["met"] for each in targets) if targets else None,
            "targets": targets,
        }

    def _verdict(self, case: Case, hearing: Hearing) -> Document:
        station, target, prediction, summary = hearing
        met, seen = verdict.meets(prediction, target, summary), verdict.figure(prediction, target, summary)
        if met is None and target in self._unreachable_in(case.scenario):
            met = False
        if met is None:
            self._warnings.append(
                f"The data cannot tell whether {target.text} is met: it gives that figure "
                f"{'no upper bound' if seen else 'no value'} at this load."
            )
        if met:
            certain = verdict.within(prediction, target, summary, cautious=True)
        else:
            certain = met is not None and (seen is None or seen.low > verdict.limit_of(target))
        return {
            "target": target.text,
            "station": station,
            "measure": target.measure,
            "limit": target.limit,
            "predicted": None if target.measure == "queued" else _estimate(seen),
            "met": met,
            "certain": certain,
        }

    def _unreachable_in(self, scenario: Scenario) -> Mapping[Any, str]:
        systems, system = self._cases.systems, replace(scenario, rate=self._cases.summary.peak_rate)
        return self._unreachable[systems.index(system)] if system in systems else {}

    def _slo(self, scenarios: list[Document]) -> Document:
        cases = self._cases
        systems = [_changes(each) | sizing.limits(cases, each) for each in cases.systems[:_MOST_SIZED]]
        for system in systems:
            system["servers"] = system["servers"] or self._servers_today(system)
        first, needs = systems[0], sizing.needs(cases)
        judged = [*scenarios, *(each["spike"] for each in scenarios if "spike" in each)]
        self._warnings += self._unreachable[0].values()
        if not self._unreachable[0]:
            self._warnings += self._why_unsized(first, needs)
        return {
            "targets": [target.text for target in self._question.every_target],
            "met": verdict.together(each["slo_met"] for each in judged),
            "unreachable": bool(self._unreachable[0]),
            **{key: value for key, value in first.items() if key.startswith("max_")},
            **needs,
            "systems": systems,
        }

    def _servers_today(self, system: Document) -> int | None:
        count: int | None = system["station_servers"].get(
            self._baseline.bottleneck, self._cases.summary.servers
        )
        return count

    def _why_unsized(self, limits: Document, needs: Document) -> list[str]:
        capacity = self._cases.summary.capacity
        if capacity is None:
            return ["The data shows no limit, so the highest rate and the fewest servers are unknown."]
        reasons = {
            "No highest rate was found: these servers miss the target at any load or meet it at every load, "
            "or the data does not give that figure.": limits["max_rate"] is None,
            "No number of servers was found that meets the target.": (
                needs["min_servers"] is None and not self._baseline.tiers
            ),
            f"More servers at {self._baseline.bottleneck} alone do not meet the target. Change another "
            "station too, with --to-servers NAME=N.": needs["min_servers"] is None and self._baseline.tiers,
            "The data sets no upper end on the capacity, so the highest rate and the fewest servers are best "
            "estimates only. Plan with the cautious figures.": capacity.high is None and limits["max_rate"],
        }
        return [reason for reason, applies in reasons.items() if applies]

    def _growth(self, growth: Growth, slo: Document) -> Document:
        cases, periods = self._cases, []
        peak = cases.rate_of(Load(1.0, of_peak=True))
        for count in range(_MOST_PERIODS + 1):
            case = Case(replace(cases.systems[0], rate=peak * growth.after(count * growth.period)))
            needed = sizing.fewest_servers(cases, case) if slo else None
            periods.append(
                {"after_seconds": count * growth.period, **self._outcome(case), "min_servers": needed}
            )
            if count and not periods[-1]["stable"]:
                break
        if cases.summary.capacity is None:
            self._warnings.append("The data shows no limit, so it cannot date when growth reaches one.")
        return sizing.growth_dates(cases, growth, slo, periods[0]["slo_met"]) | {"periods": periods}

    def _spike(self, case: Case, spike: Spike) -> Document:
        rate = self._cases.rate_of(spike.load)
        found = surge(self._baseline.model, case.scenario, rate, spike.seconds, self._percentiles)
        self._warnings += found.at_worst.warnings
        if found.delay is None:
            self._warnings.append(
                f"A spike on top of {format_rate(case.scenario.rate)} cannot be followed: that takes a known "
                "capacity, response times, and a system that keeps up before it."
            )
        return {
            "rate": rate,
            "seconds": spike.seconds,
            "worst_delay_seconds": _estimate(found.delay),
            "backlog": _estimate(found.backlog),
            "drain_seconds": _estimate(found.drain),
            "lost": _estimate(found.lost),
            "response_seconds": self._times(found.at_worst.response),
            **self._verdicts(case, found.at_worst),
        }

    def _pooling(self, case: Case, servers: int | None) -> Document | None:
        if not servers or not self._cases.summary.servers:
            self._warnings.append("Today's servers are unknown, so their layouts cannot be compared.")
            return None
        named = case.scenario.station_servers
        others = {name: count for name, count in named.items() if name != self._baseline.bottleneck}
        today = replace(case.scenario, servers=servers, station_servers=others)
        layouts = {
            "shared_queue": replace(today, queues=1),
            "separate_queues": replace(today, queues=servers),
            "one_fast_server": replace(today, servers=1, queues=1, speedup=today.speedup * servers),
        }
        return {name: self._outcome(Case(layout, case.users)) for name, layout in layouts.items()}

    def _scalability(self) -> Document | None:
        """When asked for, or when nothing else was and the data is of a load test in steps."""
        question = self._question
        if not question.scalability and question != Question():
            return None
        bases = ("users", "servers", "concurrency") if question.scalability else ("users",)
        levels = scaling.measured_levels(self._baseline.points, bases)
        if levels is None:
            self._warnings += [scaling.TOO_FEW_LEVELS] * question.scalability
            return None
        basis, concurrency, throughput = levels
        asked = {"users": question.users, "servers": question.servers}.get(basis, ())
        law = scaling.scalability_document(concurrency, throughput, basis, asked)
        self._warnings += law["warnings"]
        return law

    def _assumes_linear_scaling(self, slo: Document) -> bool:
        today, question = self._cases.summary.servers, self._question
        counts = {tier.name: tier.model.summary.servers for tier in self._baseline.tiers}
        asked = [(today, count) for count in (*question.servers, slo.get("min_servers") or 0)]
        asked += [(counts.get(name, today), max(sizes)) for name, sizes in question.station_servers.items()]
        return any(now and wanted > now for now, wanted in asked)


def _changes(scenario: Scenario) -> Document:
    return {name: value for name, value in asdict(scenario).items() if name != "rate"}


def _estimate(estimate: Estimate | None) -> Document | None:
    return estimate and asdict(estimate)
