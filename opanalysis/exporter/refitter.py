"""The slow work for one station, off the paths of reading and scraping: fits, scores and predictions."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from opanalysis.episodes.change_points import Change
from opanalysis.exporter.current_model import CurrentModel, LoadPredictions
from opanalysis.exporter.live_station import LiveStation
from opanalysis.exporter.serve_options import ServeOptions
from opanalysis.exporter.server_sizing import Sizing
from opanalysis.fitting.driver import fit_station
from opanalysis.fitting.result import Fit
from opanalysis.laws.measurements import Measurements
from opanalysis.laws.timeline import PEAK_SECONDS
from opanalysis.models.targets import Target
from opanalysis.units import format_rate, format_seconds

log = logging.getLogger(__name__)

# Routine work rests this many times as long as it took, which bounds its share of a core.
_ROUTINE_REST, _URGENT_REST = 100.0, 3.0
_MOST_COST = 5.0  # beyond this the time went on compiling, which happens once
_SCORED_REQUESTS = 500
_PLENTY_OF_ROWS = 12_000  # from here on, a fit can wait its turn
_AGREES, _DRIFTED = 0.15, 0.25  # errors in the mean response time


@dataclass(frozen=True)
class _Done:
    """When some work was last done, on what, and the CPU seconds that it took."""

    at: float = -math.inf
    cost: float = 0.0
    rows: int = 0
    newest: float = -math.inf


class Refitter:
    def __init__(
        self,
        station: LiveStation,
        targets: Sequence[Target],
        options: ServeOptions,
        cpu_clock: Callable[[], float],
    ) -> None:
        self._cpu_clock = cpu_clock
        self._station, self._targets, self._options = station, targets, options
        self._fitted, self._predicted = _Done(), _Done()
        self._sized: CurrentModel | None = None
        self._scored: tuple[float, CurrentModel] | None = None  # since when, and whose word is being tested
        self._misfit: float | None = None  # the present model's running error
        self._drift_rest = _URGENT_REST  # grows while refits do not cure the error
        self._noticed_at = -math.inf  # the last change, on the log's clock
        self._kept_servers: int | None = None  # from before a deploy, until the log shows a queue again
        self._said: tuple[str, ...] = ()

    def work(self, now: float) -> None:
        """Whatever is due. A failure leaves the last model in place."""
        try:
            self._score()
            if self._fit_is_due(now):
                self._timed_refit(now)
            self._predict(now)
            self._size()
        except Exception:  # no model is worth the counters
            if not self._station.fit_failures % 100:
                log.exception("%s: the fit failed, and the last model stays", self._station.name)
            self._station.fit_failures += 1

    @property
    def _drifted(self) -> bool:
        return abs(self._misfit or 0) > _DRIFTED

    def _fit_is_due(self, now: float) -> bool:
        station, last = self._station, self._fitted
        rows, belief = station.history.rows, station.belief
        fewest = (10, 30) if station.recent.sample_seconds else (30, 1000)
        if rows == last.rows or rows < fewest[bool(belief and belief.has_queue and belief.inherited)]:
            return False
        routine = max(6 * station.interval, _ROUTINE_REST * last.cost)
        if now - last.at >= routine:
            return not station.behind or rows > 25 * _PLENTY_OF_ROWS
        if station.behind or now - last.at < _URGENT_REST * min(last.cost, 1):
            return False
        return (
            rows < last.rows
            or (
                last.rows < _PLENTY_OF_ROWS
                and rows >= last.rows * (2 if belief and belief.has_queue else 1.3)
            )
            or (self._drifted and now - last.at >= self._drift_rest * last.cost)
            or station.recent.newest - last.newest > now - last.at + 30  # a backlog was read
            or (now - station.read_at > 2 + station.recent.sample_seconds and rows > 1.05 * last.rows)
        )

    def _timed_refit(self, now: float) -> None:
        station, began = self._station, self._cpu_clock()
        rows, newest = station.history.rows, station.recent.newest
        self._drift_rest = min(3 * self._drift_rest, _ROUTINE_REST) if self._drifted else _URGENT_REST
        try:
            with station.lock:
                data, servers = station.history.copy(), station.gauged_servers
            if data is not None:
                self._refit(data, servers, now)
                self._predict(now)
                self._size()
        finally:
            cost = min(self._cpu_clock() - began, _MOST_COST)
            self._fitted = _Done(now, cost, min(rows, station.history.rows), newest)

    def _refit(self, data: Measurements, gauged: int | None, now: float) -> None:
        station, old = self._station, self._station.belief
        options = station.settings.fit
        options = replace(options, servers=gauged or options.servers)
        if old and old.inherited and self._still_knows_more(old, data, now):
            return
        fit = fit_station(data, options)
        change = fit.change
        if old and old.has_queue and change is None and old.inherited:
            change = self._change_since(old, fit, data)
        elif old and old.has_queue and change and fit.model.summary.capacity is None and not fit.overloaded:
            change = _judged_without_queue(old, data, change.time)
        if change is not None and old is not None:
            self._kept_servers = (old.servers or self._kept_servers) if change.kind == "deploy" else None
        if fit.model.summary.capacity is not None:
            self._kept_servers = None
        elif self._kept_servers:
            regime = data.between(change.time) if change else data
            fit = fit_station(regime, replace(options, servers=self._kept_servers))
        elif change is None and old and old.has_queue and now - old.fitted_at < self._options.memory:
            self._misfit = None
            return  # a quiet spell shows no queue, which does not mean that it has gone
        self._adopt(fit, change, gauged, now)

    def _still_knows_more(self, old: CurrentModel, data: Measurements, now: float) -> bool:
        """An old model that saw heavier load, and is still right, beats a fit to the little seen since."""
        peak, summary = data.peak(), old.model.summary
        if not (peak and old.capacity and summary.utilization) or self._misfit is None:
            return False
        quieter = peak.rate / old.capacity < 0.9 * summary.utilization
        return quieter and abs(self._misfit) < _AGREES and now - old.fitted_at < self._options.memory

    def _change_since(self, old: CurrentModel, fit: Fit, data: Measurements) -> Change | None:
        """A change that no data spans, as when the sidecar restarts with the deploy."""
        before, after, begin = old.model.summary, fit.model.summary, float(data.intervals.start[0])
        if before.service_seconds and after.service_seconds:
            slower = abs(after.service_seconds / before.service_seconds - 1) > _DRIFTED
            return Change(begin, "deploy") if slower else None
        if not self._drifted or fit.overloaded:
            return None
        return _judged_without_queue(old, data, begin)

    def _adopt(self, fit: Fit, change: Change | None, gauged: int | None, now: float) -> None:
        station = self._station
        belief = CurrentModel(fit.model, now, fit.backtest.errors.get("model") if fit.backtest else None)
        with station.lock:
            if station.gauged_servers and station.gauged_servers != gauged:
                belief = belief.resized(station.gauged_servers)
            station.belief, self._misfit = belief, None
            if change is not None:
                # One from before the last was noticed is the same change, placed more exactly.
                station.totals.changes += change.time > self._noticed_at
                self._noticed_at = station.recent.newest
                station.history.restart(change.time)
        if change is not None:
            when = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(change.time))
            log.info("%s: relearning after what looks like a %s at %s", station.name, change.kind, when)
        self._report(fit)

    def _report(self, fit: Fit) -> None:
        """Only when the picture changes: the figures inside the sentences move with every fit."""
        summary, name = fit.model.summary, self._station.name
        gist = (summary.kind, *("".join(filter(str.isalpha, warning)) for warning in fit.warnings))
        if gist == self._said:
            return
        self._said = gist
        if summary.capacity and summary.service_seconds:
            service, capacity = format_seconds(summary.service_seconds), format_rate(summary.capacity.value)
            log.info("%s: %s, %s a request, capacity %s", name, summary.kind, service, capacity)
        for warning in fit.warnings:
            log.warning("%s: %s", name, warning)

    def _score(self) -> None:
        """Hold the model of a while ago against the mean response time at the load that then came."""
        station = self._station
        newest = math.floor(station.recent.newest) if station.history.rows else None
        if station.belief is None or newest is None:
            return
        since, belief = self._scored = self._scored or (newest, station.belief)
        if newest - since < max(station.interval, 5):
            return
        with station.lock:
            window = station.recent.window(max(since, newest - PEAK_SECONDS), newest)
        if window.requests < _SCORED_REQUESTS and newest - since < PEAK_SECONDS:
            return
        self._scored = (newest, station.belief)
        if not (window.throughput and window.response) or belief.resized_to != station.belief.resized_to:
            return
        if response := belief.predict(window.throughput, bounds=False).response:
            error = response["mean"].value / window.response - 1
            station.model_error = _smoothed(station.model_error, error)
            if belief.model is station.belief.model:
                self._misfit = _smoothed(self._misfit, error)
        elif station.belief.capacity and window.throughput > 1.1 * station.belief.capacity:
            self._misfit = 1.0  # it finishes more than the model allows

    def _predict(self, now: float) -> None:
        station, last = self._station, self._predicted
        belief, rate, outlook = station.belief, station.base_load, station.outlook
        if belief is None or not rate:
            return
        if outlook is not None and outlook.belief is belief:
            moved = abs(rate / outlook.base_load - 1)
            rest = _URGENT_REST * 10 if moved > 0.1 else _ROUTINE_REST * 4
            if moved < 0.002 or now - last.at < max(rest * last.cost, 1):
                return
        began = self._cpu_clock()
        predictions = {factor: belief.predict(rate * factor) for factor in self._options.load_factors}
        station.outlook = LoadPredictions(belief, rate, predictions)
        self._predicted = _Done(now, min(self._cpu_clock() - began, _MOST_COST / 10))

    def _size(self) -> None:
        """A model without a queue leaves the last sizing: a resize does not change what the load needs."""
        station, belief = self._station, self._station.belief
        if not self._targets or belief is None or belief.servers is None:
            return
        if self._sized is not None and _alike(self._sized, belief):
            return
        was_met = self._sized is None or station.sizing is not None
        self._sized = belief
        station.sizing = Sizing.of(belief.model, belief.servers, self._targets)
        if station.sizing is None and was_met:
            log.warning(
                "%s: no number of workers is known to meet %s, so opanalysis_required_servers is absent",
                station.name,
                " and ".join(target.text for target in self._targets),
            )


def _judged_without_queue(old: CurrentModel, data: Measurements, instant: float) -> Change:
    """Nobody waits after the change. If requests take the old service time, only the pool has grown."""
    after = data.between(instant).intervals.overall("response") or 0.0
    return Change(instant, "resize" if math.isclose(after, old.unqueued, rel_tol=_AGREES) else "deploy")


def _alike(old: CurrentModel, new: CurrentModel) -> bool:
    """Close enough to keep a sizing, which costs as much as a fit."""
    before, after = old.model.summary, new.model.summary
    same = (old.servers, before.kind, before.discipline) == (new.servers, after.kind, after.discipline)
    return (
        same
        and math.isclose(old.capacity or 0, new.capacity or 0, rel_tol=0.01)
        and math.isclose(before.service_cv or 0, after.service_cv or 0, abs_tol=0.05)
        and math.isclose(before.arrival_cv or 0, after.arrival_cv or 0, abs_tol=0.05)
        and new.fitted_at - old.fitted_at < 3600
    )


def _smoothed(running: float | None, new: float) -> float:
    return new if running is None else running + 0.4 * (new - running)
