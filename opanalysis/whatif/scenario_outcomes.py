"""One case as a part of the document: its prediction, its verdicts, and the notices that go with them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from opanalysis.fitted.model import Estimate, Prediction, Scenario, statistic_name
from opanalysis.fitted.pools_model import PoolsModel
from opanalysis.notices import Notice
from opanalysis.units import format_rate
from opanalysis.whatif import target_checks
from opanalysis.whatif.cases import Case, Cases, TargetCheck
from opanalysis.whatif.question import Spike
from opanalysis.whatif.spike import surge
from opanalysis.whatif.whatif_schema import (
    NoticeDocument,
    Outcome,
    SpikeOutcome,
    System,
    TargetVerdict,
    Times,
)

_MOST_NAMED = 3


class Outcomes:
    """Answers cases one by one, and gathers their notices."""

    def __init__(self, cases: Cases) -> None:
        self._cases = cases
        self._percentiles = sorted({*cases.percentiles, *cases.deciding})
        self._subjects: dict[str, None] = {}
        self._noticed: dict[Notice, dict[str, None]] = {}

    def notices(self) -> list[NoticeDocument]:
        """One that is about some cases only says which."""
        found = []
        for notice, subjects in self._noticed.items():
            named = list(subjects)[:_MOST_NAMED]
            more = f" and {len(subjects) - len(named)} more" if len(subjects) > len(named) else ""
            where = "" if subjects == self._subjects else f"At {', '.join(named)}{more}"
            pool = notice.station if self._cases.pools else None
            found.append(NoticeDocument.of(notice, ", ".join(filter(None, [where, pool]))))
        return found

    def scenario(self, case: Case) -> Outcome:
        """The outcome, with the spike and the pooling that the question asks about."""
        found, question = self.outcome(case), self._cases.question
        if question.spike:
            found = replace(found, spike=self._spike(case, question.spike))
        if question.pooling:
            found = replace(found, pooling=self._pooling(case, found.system.servers), pooling_asked=True)
        return found

    def outcome(self, case: Case) -> Outcome:
        prediction, peak = self._cases.predict(case, self._percentiles), self._cases.summary.peak_rate
        self._note(case, prediction.notices)
        verdicts = self._verdicts(case, prediction)
        return Outcome(
            rate=prediction.rate or None,
            load=prediction.rate / peak if peak and prediction.rate else None,
            users=case.users,
            think_seconds=case.users and (self._cases.question.think or 0.0),
            system=System.of(case.scenario, prediction.servers, self._cases.summary),
            stable=prediction.stable,
            utilization=prediction.utilization,
            response_seconds=self._times(prediction.response),
            wait_seconds=self._times(prediction.wait),
            loss=prediction.loss,
            backlog_growth=prediction.backlog_growth,
            slo_met=_all_met(verdicts),
            targets=verdicts,
            pools=self._pools(replace(case.scenario, rate=prediction.rate)),
        )

    def _pools(self, scenario: Scenario) -> dict[str, float]:
        model = self._cases.baseline.model
        if not isinstance(model, PoolsModel):
            return {}
        busy = {
            pool.name: pool.model.predict(model.scenario_of(pool, scenario), (), bounds=False).utilization
            for pool in model.pools
        }
        return {name: share for name, share in busy.items() if share is not None}

    def _times(self, times: Mapping[str, Estimate] | None) -> Times | None:
        """Every statistic has its key, so that one the data cannot give is null and not missing."""
        names = ["mean", *map(statistic_name, self._cases.percentiles)]
        return Times({name: times.get(name) for name in names}) if times else None

    def _verdicts(self, case: Case, prediction: Prediction) -> list[TargetVerdict]:
        return [self._verdict(case, each) for each in self._cases.checks(case, prediction)]

    def _verdict(self, case: Case, check: TargetCheck) -> TargetVerdict:
        station, target, prediction, summary = check
        met = target_checks.meets(prediction, target, summary)
        seen = target_checks.figure(prediction, target, summary)
        if met is None and any(target is each.target for each in self._cases.missed_when_idle(case.scenario)):
            met = False
        if met is None:
            lack = "no upper bound" if seen else "no value"
            self._note(case, [Notice.of("target_undecided", target=target.text, lack=lack)])
        if met:
            certain = target_checks.within(prediction, target, summary, cautious=True)
        else:
            certain = met is not None and (seen is None or seen.low > target_checks.limit_of(target))
        predicted = None if target.measure == "queued" else seen
        return TargetVerdict(target.text, station, target.measure, target.limit, predicted, met, certain)

    def _spike(self, case: Case, spike: Spike) -> SpikeOutcome:
        rate = self._cases.rate_of(spike.load)
        found = surge(self._cases.baseline.model, case.scenario, rate, spike.seconds, self._percentiles)
        self._note(case, [*found.at_worst.notices, *([] if found.delay else [Notice("spike_not_followed")])])
        verdicts = self._verdicts(case, found.at_worst)
        return SpikeOutcome(
            rate=rate,
            seconds=spike.seconds,
            worst_delay_seconds=found.delay,
            backlog=found.backlog,
            drain_seconds=found.drain,
            lost=found.lost,
            response_seconds=self._times(found.at_worst.response),
            slo_met=_all_met(verdicts),
            targets=verdicts,
        )

    def _pooling(self, case: Case, servers: int | None) -> dict[str, Outcome] | None:
        if not servers or not self._cases.summary.servers:
            self._note(case, [Notice("pooling_without_servers")])
            return None
        same = replace(case.scenario, servers=servers)
        layouts = {
            "shared_queue": replace(same, queues=1),
            "separate_queues": replace(same, queues=servers),
            "one_fast_server": replace(same, servers=1, queues=1, speedup=same.speedup * servers),
        }
        return {name: self.outcome(Case(layout, case.users)) for name, layout in layouts.items()}

    def _note(self, case: Case, notices: Iterable[Notice]) -> None:
        scenario = case.scenario
        subject = f"{case.users:,} users" if case.users else format_rate(scenario.rate)
        subject += (
            f" on {scenario.servers:,} server{'s' * (scenario.servers > 1)}" if scenario.servers else ""
        )
        subject += (
            f" on {scenario.replicas:,} replica{'s' * (scenario.replicas > 1)}"
            if scenario.replicas and not scenario.servers
            else ""
        )
        subject += f" in {scenario.queues:,} queues" if (scenario.queues or 0) > 1 else ""
        subject += "".join(f" with {name}={count}" for name, count in scenario.station_servers.items())
        self._subjects[subject] = None
        for notice in notices:
            self._noticed.setdefault(notice, {})[subject] = None


def _all_met(verdicts: Sequence[TargetVerdict]) -> bool | None:
    return target_checks.together(each.met for each in verdicts) if verdicts else None
