"""A question spelled out against one model: its systems, its loads, and the verdict on each."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple, TypeVar

from collectors.errors import InputError
from opanalysis.errors import ParameterError
from opanalysis.fitted.model import PERCENTILES, Prediction, Scenario, Summary
from opanalysis.fitted.pools_model import Member, PoolsModel
from opanalysis.models.targets import Target
from opanalysis.whatif import target_checks
from opanalysis.whatif.baseline import Baseline
from opanalysis.whatif.capacity import unqueued
from opanalysis.whatif.closed import Users, predict_closed
from opanalysis.whatif.question import Load, Question

_DEFAULT_UTILIZATIONS = (0.25, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)
_DEFAULT_MULTIPLES = (1.0, 1.5, 2.0)
T = TypeVar("T")


class Case(NamedTuple):
    scenario: Scenario
    users: int | None = None  # they set the rate, and the scenario's is not used


class TargetCheck(NamedTuple):
    """A target, and the prediction that it is held against."""

    station: str | None  # None for end to end
    target: Target
    prediction: Prediction
    summary: Summary


@dataclass(frozen=True)
class Cases:
    baseline: Baseline
    question: Question

    def __post_init__(self) -> None:
        question, baseline = self.question, self.baseline
        names = [tier.name for tier in baseline.tiers] or [baseline.name]
        pools = [pool.name for pool in self.pools]
        changed = [
            name for name in (*question.station_servers, *question.station_speedups) if name not in pools
        ]
        unknown = [name for name in changed if name not in names]
        unknown += [name for name in question.station_slos if not any(_is_part(one, name) for one in names)]
        if unknown:
            if pools:
                raise ParameterError(f"There is no pool {unknown[0]!r}. The pools are: {', '.join(pools)}.")
            raise ParameterError(f"There is no station {unknown[0]!r}. The stations are: {', '.join(names)}.")
        if not baseline.is_system and (apart := [name for name in changed if name != baseline.name]):
            raise ParameterError(
                f"A change to {apart[0]!r} cannot be followed, since the model is of {baseline.name} alone. "
                "To ask about it, make it the only source."
            )
        if question.replicas and not self.summary.replicas:
            raise ParameterError(
                "The data names no replicas, so --to-replicas has nothing to count from. Log the backend or "
                "the pod, or give a file for each. --to-servers asks about workers, and --slo gives a size."
            )
        if baseline.is_system and question.asked & {"pooling", "queues", "queue_limit"}:
            raise ParameterError(
                "--pooling, --queues and --queue-limit are about one station's queue. Give only its source."
            )

    @cached_property
    def summary(self) -> Summary:
        return self.baseline.model.summary

    @property
    def pools(self) -> Sequence[Member]:
        """Empty unless the model is of separate pools. The first to fill comes first."""
        model = self.baseline.model
        return model.pools if isinstance(model, PoolsModel) else ()

    @cached_property
    def percentiles(self) -> list[float]:
        """Those to show."""
        shown = (target for target in self.question.every_target if target.is_time)
        return sorted({*PERCENTILES, *target_checks.percentiles_of(shown)})

    @cached_property
    def deciding(self) -> list[float]:
        return target_checks.percentiles_of(self.question.every_target)

    @cached_property
    def systems(self) -> list[Scenario]:
        """Each combination of the changes, at the peak."""
        question = self.question
        servers, named_servers = self._by_station(question.servers, question.station_servers)
        speedups, named_speedups = self._by_station(question.speedups, question.station_speedups)
        common = Scenario(
            self.summary.peak_rate,
            route_shares=question.route_shares,
            route_speedups=question.route_speedups,
            queues=question.queues,
            queue_limit=question.queue_limit,
        )
        counts: Sequence[int | None] = servers or [None]
        fleets: Sequence[int | None] = question.replicas or [None]
        if (fewest := min(servers, default=self.summary.servers)) and fewest < (question.queues or 1):
            raise ParameterError(f"{question.queues} queues need as many servers, not {fewest}.")
        return [
            replace(
                common,
                replicas=replicas,
                servers=count,
                station_servers=sizes,
                speedup=speedup,
                station_speedups=speeds,
            )
            for replicas, count, sizes, speedup, speeds in product(
                fleets, counts, _combinations(named_servers), speedups or [1.0], _combinations(named_speedups)
            )
        ]

    @cached_property
    def every(self) -> list[Case]:
        if self.question.users:
            return [Case(system, users) for users, system in product(self.question.users, self.systems)]
        rates = [self.rate_of(load) for load in self.question.loads or self._default_loads()]
        return [Case(replace(system, rate=rate)) for rate, system in product(rates, self.systems)]

    def rate_of(self, load: Load) -> float:
        if load.of_peak and not self.summary.peak_rate:
            raise InputError(
                "The source counts no requests, so there is no peak to start from. Add a request log or a "
                "request counter."
            )
        return load.rate(self.summary.peak_rate)

    def predict(self, case: Case, percentiles: Sequence[float], *, bounds: bool = True) -> Prediction:
        model = self.baseline.model
        if case.users is None:
            return model.predict(case.scenario, percentiles, bounds=bounds)
        users = Users(case.users, self.question.think or 0.0)
        return predict_closed(model, case.scenario, users, percentiles, bounds)

    def checks(self, case: Case, whole: Prediction, *, bounds: bool = True) -> Iterator[TargetCheck]:
        """`whole` is the case's prediction from end to end."""
        for target in self.end_to_end:
            yield TargetCheck(None, target, whole, self.summary)
        for tier in self.baseline.tiers[1:]:
            if targets := self._targets_of(tier.name):
                own = self._at_station(case.scenario, tier.name, whole.rate * (tier.visits or 0.0))
                unknown = Prediction(own.rate, None, None, None, None)
                seen = tier.model.predict(own, self.deciding, bounds=bounds) if own.rate else unknown
                yield from (TargetCheck(tier.name, target, seen, tier.model.summary) for target in targets)

    def passes(self, case: Case, *, cautious: bool) -> bool:
        return self.satisfied(case, self.predict(case, self.deciding, bounds=cautious), cautious=cautious)

    def satisfied(self, case: Case, whole: Prediction, *, cautious: bool) -> bool:
        return all(
            target_checks.within(each.prediction, each.target, each.summary, cautious=cautious)
            for each in self.checks(case, whole, bounds=cautious)
        )

    @cached_property
    def end_to_end(self) -> list[Target]:
        """The entry point's own targets are the whole system's."""
        return [*self.question.slos, *self._targets_of(self.baseline.name)]

    def when_idle(self, system: Scenario) -> list[TargetCheck]:
        floor = unqueued(self.baseline.model, system, self.deciding, bounds=self.summary.capacity is None)
        return list(self.checks(Case(system), floor, bounds=False))

    def missed_when_idle(self, system: Scenario) -> list[TargetCheck]:
        """The targets for the response time that a system misses even when nobody waits."""
        return [
            each
            for each in self.when_idle(system)
            if each.target.measure == "response"
            and each.prediction.stable
            and (seen := target_checks.figure(each.prediction, each.target, each.summary))
            and seen.low > target_checks.limit_of(each.target)
        ]

    def _targets_of(self, station: str) -> list[Target]:
        named = self.question.station_slos.items()
        return [target for name, targets in named if _is_part(station, name) for target in targets]

    def _at_station(self, scenario: Scenario, name: str, rate: float) -> Scenario:
        limiting = name == self.baseline.bottleneck
        own = replace(scenario, route_shares={}, route_speedups={}) if limiting else Scenario(rate)
        return replace(
            own,
            rate=rate,
            servers=own.servers or scenario.station_servers.get(name),
            speedup=own.speedup * scenario.station_speedups.get(name, 1.0),
            station_servers={},
            station_speedups={},
        )

    def _by_station(
        self, unnamed: Sequence[T], named: Mapping[str, Sequence[T]]
    ) -> tuple[Sequence[T], Mapping[str, Sequence[T]]]:
        """A value without a name is for the bottleneck, or for a lone station."""
        implied = self.baseline.bottleneck if self.baseline.is_system else self.baseline.name
        if implied is None or implied not in named or (self.baseline.is_system and not unnamed):
            return unnamed, named
        return [*unnamed, *named[implied]], {name: named[name] for name in named if name != implied}

    def _default_loads(self) -> list[Load]:
        """The peak for a question about something else, and otherwise the way from there to capacity."""
        peak, capacity = self.summary.peak_rate, self.summary.capacity
        if self.question.asked - {"scalability"}:
            return [Load(1.0, of_peak=True)]
        if capacity is None or not peak:
            return [Load(multiple, of_peak=True) for multiple in _DEFAULT_MULTIPLES]
        rates = [float(f"{share * capacity.value:.3g}") for share in _DEFAULT_UTILIZATIONS]
        above = [rate for rate in rates if rate > 1.03 * peak]
        below = [rate for rate in rates if rate < 0.97 * peak][::-1][: max(4 - len(above), 0)]
        return [*map(Load, below[::-1]), Load(1.0, of_peak=True), *map(Load, above)]


def _is_part(station: str, source: str) -> bool:
    """A named source with several series gives the stations db/sda, db/sdb and so on."""
    return station == source or station.startswith(f"{source}/")


def _combinations(named: Mapping[str, Sequence[T]]) -> list[dict[str, T]]:
    return [dict(zip(named, values, strict=True)) for values in product(*named.values())]
