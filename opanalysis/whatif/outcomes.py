"""One case as a part of the document: its prediction, its verdicts, and the warnings that go with them."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from typing import Any

from opanalysis.fitted.model import Estimate, Prediction, Scenario, statistic_name
from opanalysis.units import format_rate
from opanalysis.whatif import verdict
from opanalysis.whatif.cases import Case, Cases, Hearing
from opanalysis.whatif.question import Spike
from opanalysis.whatif.spike import surge

Document = dict[str, Any]
_UNFOLLOWED = (
    "A spike cannot be followed here. That takes a known capacity, response times, and a system that keeps "
    "up before the spike."
)
_MOST_NAMED = 3


class Outcomes:
    def __init__(self, cases: Cases) -> None:
        self._cases = cases
        self._percentiles = sorted({*cases.percentiles, *cases.deciding})
        self._subjects: dict[str, None] = {}
        self._warned: dict[str, dict[str, None]] = {}

    def warnings(self) -> list[str]:
        """One that is about some cases only says which."""
        found = []
        for text, subjects in self._warned.items():
            named = list(subjects)[:_MOST_NAMED]
            more = f" and {len(subjects) - len(named)} more" if len(subjects) > len(named) else ""
            found.append(text if subjects == self._subjects else f"At {', '.join(named)}{more}: {text}")
        return found

    def scenario(self, case: Case) -> Document:
        found, question = self.outcome(case), self._cases.question
        if question.spike:
            found["spike"] = self._spike(case, question.spike)
        if question.pooling:
            found["pooling"] = self._pooling(case, found["servers"])
        return found

    def outcome(self, case: Case) -> Document:
        prediction, peak = self._cases.predict(case, self._percentiles), self._cases.summary.peak_rate
        self._warn(case, prediction.warnings)
        return {
            "rate": prediction.rate or None,
            "load": prediction.rate / peak if peak and prediction.rate else None,
            "users": case.users,
            "think_seconds": case.users and (self._cases.question.think or 0.0),
            **changes(case.scenario),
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
        met = verdict.together(each["met"] for each in targets) if targets else None
        return {"slo_met": met, "targets": targets}

    def _verdict(self, case: Case, hearing: Hearing) -> Document:
        station, target, prediction, summary = hearing
        met, seen = verdict.meets(prediction, target, summary), verdict.figure(prediction, target, summary)
        if met is None and any(target is each.target for each in self._cases.missed_when_idle(case.scenario)):
            met = False
        if met is None:
            lack = "no upper bound" if seen else "no value"
            self._warn(case, [f"The data cannot tell whether {target.text} is met: it gives that {lack}."])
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

    def _spike(self, case: Case, spike: Spike) -> Document:
        rate = self._cases.rate_of(spike.load)
        found = surge(self._cases.baseline.model, case.scenario, rate, spike.seconds, self._percentiles)
        self._warn(case, [*found.at_worst.warnings, *([] if found.delay else [_UNFOLLOWED])])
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
            self._warn(case, ["Today's servers are unknown, so their layouts cannot be compared."])
            return None
        same = replace(case.scenario, servers=servers)
        layouts = {
            "shared_queue": replace(same, queues=1),
            "separate_queues": replace(same, queues=servers),
            "one_fast_server": replace(same, servers=1, queues=1, speedup=same.speedup * servers),
        }
        return {name: self.outcome(Case(layout, case.users)) for name, layout in layouts.items()}

    def _warn(self, case: Case, warnings: Iterable[str]) -> None:
        scenario = case.scenario
        subject = f"{case.users:,} users" if case.users else format_rate(scenario.rate)
        subject += (
            f" on {scenario.servers:,} server{'s' * (scenario.servers > 1)}" if scenario.servers else ""
        )
        subject += f" in {scenario.queues:,} queues" if (scenario.queues or 0) > 1 else ""
        subject += "".join(f" with {name}={count}" for name, count in scenario.station_servers.items())
        self._subjects[subject] = None
        for text in warnings:
            self._warned.setdefault(text, {})[subject] = None


def changes(scenario: Scenario) -> Document:
    return {name: value for name, value in asdict(scenario).items() if name != "rate"}


def _estimate(estimate: Estimate | None) -> Document | None:
    return None if estimate is None else asdict(estimate)
