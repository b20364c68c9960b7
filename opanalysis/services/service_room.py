"""One service's row: how full it is, what it would need, and whether its autoscaler would provide that."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from collectors.cluster.service_history import ServiceHistory
from collectors.tables import Rows
from opanalysis.fitted.fleet_model import scaled
from opanalysis.fitted.model import Estimate, Scenario
from opanalysis.models.growth import Growth
from opanalysis.notices import Notice
from opanalysis.pipeline.analysis import Findings
from opanalysis.services.cpu_use import CpuUse
from opanalysis.services.scan_document import ScanRequest, ServiceRow, instant
from opanalysis.whatif import slo, target_checks
from opanalysis.whatif.question import MOST_REPLICAS
from opanalysis.whatif.trend import DAY, FEWEST_DAYS, WEEK, daily_trend

_TOO_MANY = 2.0  # times the replicas that are needed, counting one to spare
_HORIZON = 5 * 365 * DAY  # a date beyond it says nothing that "not soon" does not


class ServiceRoom:
    """For a service that had requests."""

    def __init__(self, history: ServiceHistory, findings: Findings, request: ScanRequest) -> None:
        self._history, self._findings, self._request = history, findings, request
        self._station, self._model = findings.stations[0], findings.model
        self._summary, self._autoscaler = findings.model.summary, history.autoscaler
        assert self._station.peak is not None
        self._peak = self._station.peak
        self._rate = request.load * self._peak.rate
        self._trend = daily_trend(self._station.measurements, self._station.episodes)
        deploys = [each.start for each in self._station.episodes if each.kind == "deploy"]
        since = max(deploys, default=0.0)
        self._cpu = CpuUse.of(history.cpu, history.samples, self._peak, since) if history.cpu else None

    def row(self, named: ServiceRow) -> ServiceRow:
        each, cpu, scaler, weekly = (
            self._each,
            self._cpu,
            self._autoscaler,
            self._trend.weekly if self._trend else None,
        )
        return replace(
            named,
            peak_rate=self._peak.rate,
            peak_time=instant(self._peak.start),
            replicas=self._replicas,
            replicas_now=self._summary.replicas_now or self._counted(slice(-1, None)),
            capacity_per_replica=each.value if each else None,
            capacity_per_replica_low=each.low if each else None,
            capacity_per_replica_high=each.high if each else None,
            basis=self._summary.basis,
            utilization=self._summary.utilization,
            fills=cpu.fills(each.value, self._summary.service_seconds) if cpu and each else None,
            cpu_limit=cpu.limit if cpu else None,
            cpu_utilization=cpu.peak_share if cpu else None,
            throttled=cpu.peak_throttled if cpu else None,
            autoscaler_min_replicas=scaler.min_replicas if scaler else None,
            autoscaler_max_replicas=scaler.max_replicas if scaler else None,
            available_replicas=self._available,
            min_replicas=self._needed,
            min_replicas_cautious=self._needed and self._fewest(cautious=True),
            slo_met=self._meets(self._available) if self._request.slos else None,
            weekly_growth=weekly.value - 1 if weekly else None,
            weekly_growth_low=weekly.low - 1 if weekly else None,
            weekly_growth_high=weekly.high - 1 if weekly and weekly.high else None,
            saturates_on=self._saturates_on(cautious=False),
            saturates_on_cautious=self._saturates_on(cautious=True),
            episodes=self._station.episodes,
            notices=(*self._about_size(), *self._about_limit(), *named.notices, *self._about_history()),
        )

    @cached_property
    def _replicas(self) -> int | None:
        time, peak = self._history.samples.time, self._peak
        return self._summary.replicas or self._counted(
            (time > peak.start) & (time <= peak.start + peak.seconds)
        )

    def _counted(self, rows: Rows) -> int | None:
        replicas = self._history.samples.replicas
        known = np.empty(0) if replicas is None else replicas[rows][np.isfinite(replicas[rows])]
        return max(round(float(known.mean())), 1) if len(known) else None

    @cached_property
    def _each(self) -> Estimate | None:
        """One replica's capacity."""
        capacity, count = self._summary.capacity, self._replicas
        if capacity is None or not count:
            return None
        return scaled(capacity, 1 / count)

    @property
    def _pool_may_fill(self) -> bool:
        return any(notice.code == "pool_may_fill_first" for notice in self._station.fit.notices)

    @cached_property
    def _standing(self) -> int | None:
        """The replicas without a known autoscaler: today's, unless something changes them through the day."""
        time = self._history.samples.time
        now, lately = self._counted(slice(-1, None)), self._history.samples.replicas
        if now is None or lately is None:
            return self._replicas
        steady = np.nanquantile(lately[time > time[-1] - DAY], 0.9) < now + 0.5
        return now if steady else max(now, self._replicas or 0)

    def _scaled_to(self, rate: float) -> int | None:
        """The replicas that the service would have at a rate."""
        scaler, cpu = self._autoscaler, self._cpu
        if scaler is None:
            return self._standing
        if scaler.target_cores is None or scaler.other_targets or cpu is None:
            return scaler.max_replicas
        room = scaler.target_cores - cpu.pod.idle
        wanted = math.ceil(rate * cpu.pod.cost / room) if room > 0 else scaler.max_replicas
        # What it was seen to do at the peak outranks what its target implies.
        seen = self._replicas if rate >= self._peak.rate else None
        return min(max(wanted, scaler.min_replicas or 1, seen or 1), scaler.max_replicas)

    @cached_property
    def _available(self) -> int | None:
        return self._scaled_to(self._rate)

    def _scenario(self, replicas: int | None) -> Scenario:
        return Scenario(self._rate, replicas=replicas if self._summary.replicas else None)

    def _meets(self, replicas: int | None) -> bool | None:
        targets = self._request.targets
        prediction = self._model.predict(self._scenario(replicas), target_checks.percentiles_of(targets))
        return target_checks.together(
            target_checks.meets(prediction, target, self._summary) for target in targets
        )

    @cached_property
    def _needed(self) -> int | None:
        return self._fewest(cautious=False) if self._each else None

    def _fewest(self, *, cautious: bool) -> int | None:
        passes = slo.passing(self._model, self._request.targets, cautious=cautious)
        return slo.fewest_passing_replicas(self._model, passes, Scenario(self._rate))

    @cached_property
    def _never_scales(self) -> bool:
        """Whether a replica is full while its CPU is still under the autoscaler's target."""
        scaler, cpu, each = self._autoscaler, self._cpu, self._each
        if not (scaler and scaler.target_cores and cpu and each) or scaler.other_targets:
            return False
        return cpu.pod.at(each.value) < scaler.target_cores

    def _saturates_on(self, *, cautious: bool) -> str | None:
        """Counted from the peak, as `whatif` counts. An autoscaler that works is taken to its maximum."""
        trend, capacity, each = self._trend, self._summary.capacity, self._each
        if trend is None or capacity is None or (growth := trend.growth) is None:
            return None
        limit = capacity.low if cautious else capacity.value
        scaler = self._autoscaler
        most = scaler.max_replicas if scaler and not self._never_scales else self._scaled_to(self._peak.rate)
        if each and most:
            limit = most * (each.low if cautious else each.value)
        if cautious and trend.weekly.high:
            growth = Growth(trend.weekly.high, WEEK)
        seconds = growth.seconds_until(limit / self._peak.rate)
        return (instant(self._peak.start + seconds) or "")[:10] if seconds < _HORIZON else None

    def _about_size(self) -> Iterator[Notice]:
        scaler, needed, available, each = self._autoscaler, self._needed, self._available, self._each
        if scaler and scaler.target_cores and self._cpu and each and self._never_scales:
            reached = self._cpu.pod.at(each.value)
            yield Notice.of("autoscaler_target_unreached", reached=reached, target=scaler.target_cores)
        if needed is None:
            if each and self._summary.replicas:
                yield self._why_unsized()
            return
        if scaler and needed > scaler.max_replicas:
            yield Notice.of(
                "autoscaler_max_too_low", most=scaler.max_replicas, needed=needed, rate=self._rate
            )
        elif scaler and available and available < needed and self._request.slos and not self._never_scales:
            yield Notice.of("autoscaler_target_too_high", replicas=available, needed=needed, rate=self._rate)
        held = self._scaled_to(self._peak.rate) if scaler is None else scaler.min_replicas
        if held and held >= _TOO_MANY * (needed + 1) and self._request.load >= 1 and not self._pool_may_fill:
            yield Notice.of("overprovisioned", replicas=held, needed=needed, rate=self._rate)

    def _why_unsized(self) -> Notice:
        targets = self._request.targets
        idle = self._model.predict(
            self._scenario(MOST_REPLICAS), target_checks.percentiles_of(targets), bounds=False
        )
        for target in targets:
            figure = target_checks.figure(idle, target, self._summary)
            if figure and target.is_time and figure.value > target.limit:
                return Notice.of("replicas_cannot_meet_target", target=target.text, seconds=figure.value)
        return Notice.of("target_not_measured", targets=" and ".join(target.text for target in targets))

    def _about_limit(self) -> Iterator[Notice]:
        cpu, each = self._cpu, self._each
        if self._summary.capacity is None:
            yield Notice.of(
                "no_cpu_metrics"
                if cpu is None
                else "nothing_follows_the_load"
                if cpu.limit
                else "no_cpu_limit"
            )
        elif each is None:
            yield Notice.of("replicas_unknown")

    def _about_history(self) -> Iterator[Notice]:
        yield from self._findings.notices
        if self._trend is None:
            yield Notice.of("growth_too_short", days=FEWEST_DAYS)
