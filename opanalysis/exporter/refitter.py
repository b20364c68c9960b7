"""The slow work for one station, off the paths of reading and scraping: fits, scores and predictions."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from opanalysis.episodes.change_points import Change
from opanalysis.episodes.model_change import SAME_SPEED, change_in_service, change_without_queue
from opanalysis.exporter.current_model import CurrentModel, LoadPredictions
from opanalysis.exporter.live_station import LiveStation
from opanalysis.exporter.refit_schedule import DRIFTED, PLENTY_OF_ROWS, RECORD_LOAD, REFUTED, RefitSchedule
from opanalysis.exporter.serve_options import ServeOptions
from opanalysis.exporter.server_sizing import Sizing
from opanalysis.fitting.fleet.assessing import assess
from opanalysis.fitting.fleet.assessment import Assessment
from opanalysis.fitting.result import Fit
from opanalysis.laws.measurements import Measurements
from opanalysis.laws.timeline import PEAK_SECONDS
from opanalysis.models.targets import Target
from opanalysis.units import format_rate, format_seconds

log = logging.getLogger(__name__)

_SCORED_REQUESTS = 500  # their mean response is within about 10% at a moderate load
_SMOOTHING = 0.4  # the weight of the newest error, so that two bad windows outweigh the past
_BEYOND_CAPACITY = 1.1  # a throughput that refutes the model, and that chance does not give
_QUIETER = 0.9  # of the load that an old model saw
_LOAD_BEFORE_SECONDS = 120.0  # of an episode, which show the demand that it interrupted
_ROLLOUT_SECONDS = 600.0  # replicas that joined this long before a slowdown may have brought it
_SMALL_MOVE, _LARGE_MOVE = 0.002, 0.1  # of the base load: not worth new predictions, and worth them soon
_SMALL_MOVE_REST, _LARGE_MOVE_REST = 1000.0, 30.0  # times the CPU seconds that the last ones took
_MOST_PREDICTION_COST = 0.5  # beyond this the time went on compiling
_SAME_CAPACITY, _SAME_CV = 0.01, 0.05  # closer than the sizing's own tolerance shows
_SIZING_LIFE = 3600.0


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
        self._schedule = RefitSchedule(station)
        self._predicted_at, self._prediction_cost = -math.inf, 0.0
        self._curved: CurrentModel | None = None  # whose curve and whose sizing the station has
        self._sized: CurrentModel | None = None
        self._scored_since: float | None = None
        self._wrong_since: float | None = None  # from when every prediction has been far off
        self._noticed_at = -math.inf  # the last change, on the log's clock
        self._kept_servers: float | None = None  # in a replica before a deploy, until a queue shows again
        self._said: tuple[str, ...] = ()

    def work(self, now: float) -> None:
        """Whatever is due. A failure leaves the last model in place."""
        try:
            self._draw_curve()
            self._score()
            if not (self._is_holding and self._station.monitor.suspects("outage")) and self._schedule.is_due(
                now
            ):
                self._timed_refit(now)
            self._derive(now)
        except Exception:  # no model is worth the counters
            if not self._station.fit_failures % 100:
                log.exception("%s: the fit failed, and the last model stays", self._station.name)
            self._station.fit_failures += 1

    @property
    def _is_holding(self) -> bool:
        """Whether a fault may be under way that has not shown itself to be the new normal."""
        station, monitor = self._station, self._station.monitor
        if not (station.current and station.current.has_capacity):
            return False
        if not monitor.in_fault:
            doubtful = monitor.suspects("outage") or monitor.suspects("slowdown")
            return doubtful or station.is_holding or station.fault_span is not None
        deployed = monitor.kind == "slowdown" and station.replicas.all_joined_after(
            monitor.since - _ROLLOUT_SECONDS
        )
        return not deployed and station.recent.newest - monitor.since < self._options.new_normal_after

    def _derive(self, now: float) -> None:
        self._draw_curve()
        self._predict(now)
        self._size()

    def _timed_refit(self, now: float) -> None:
        station, began = self._station, self._cpu_clock()
        self._schedule.begin(now)
        try:
            with station.lock:
                data, servers = station.history.copy(), station.gauged_servers
            if data is not None:
                self._refit(data, servers, now)
                self._derive(now)
        finally:
            self._schedule.finish(self._cpu_clock() - began)

    def _refit(self, data: Measurements, gauged: int | None, now: float) -> None:
        station, old = self._station, self._station.current
        options, new_normal = station.settings.fit, self._options.new_normal_after
        options = replace(options, servers=gauged or options.servers)
        if old and old.inherited and self._still_knows_more(old, data, now):
            return
        assessment = assess(data, options, new_normal=new_normal)
        fit, change = assessment.fit, assessment.fit.change
        self._schedule.unsettled = any(each.end is None for each in assessment.episodes)
        if old and self._is_holding and not _is_only_resized(old, fit):
            return
        if old and self._schedule.drifted and (since := self._wrong_since) and change is None:
            # The record may not show a recent change by itself, but the predictions say when it came.
            recent = assess(data.between(since), options, new_normal=new_normal).fit
            before, after = old.model.summary.service_seconds, recent.model.summary.service_seconds
            if before and after and (change := change_in_service(before, after, since)):
                fit = recent
        if old and old.has_capacity and change is None and old.inherited:
            change = self._change_since(old, fit, data)
        elif old and old.has_capacity and change and not (fit.model.summary.capacity or fit.overloaded):
            change = change_without_queue(old.unqueued, data, change.time)
        if old and options.servers and change is None and not self._schedule.drifted and _is_weaker(old, fit):
            return
        if change is not None and old is not None:
            # A fleet is resized by its replicas, so each keeps its workers whatever the change.
            kept = old.servers and old.servers / (old.replicas or 1)
            stays = (old.replicas or change.kind == "deploy") and not old.model.summary.first_full_pool
            self._kept_servers = (kept or self._kept_servers) if stays else None
        summary = fit.model.summary
        if summary.capacity is not None and (summary.servers or not self._kept_servers):
            self._kept_servers = None
        elif self._kept_servers:
            regime = data.between(change.time) if change else data
            servers = max(round(self._kept_servers * (summary.replicas or 1)), 1)
            fit = assess(regime, replace(options, servers=servers), new_normal=new_normal).fit
        forgets = old and old.has_capacity and fit.model.summary.capacity is None
        if (
            old
            and forgets
            and (change is None or old.replicas)
            and now - old.fitted_at < self._options.memory
        ):
            self._schedule.misfit = None
            return  # a quiet spell shows no queue, which does not mean that it has gone
        if old is None or not old.has_capacity:
            self._resume_fault(assessment, data)
        self._adopt(fit, change, gauged, now)

    def _resume_fault(self, assessment: Assessment, data: Measurements) -> None:
        """A first model may come from a backlog that ends in a fault, whose start nobody watched."""
        for episode in assessment.episodes:
            if episode.end is None and (episode.kind == "outage" or episode.kind == "slowdown"):
                before = data.between(episode.start - _LOAD_BEFORE_SECONDS, episode.start)
                if rate := before.intervals.overall("completions"):
                    with self._station.lock:
                        self._station.resume_fault(
                            episode.kind, episode.start, rate / data.options.sample_rate
                        )

    def _still_knows_more(self, old: CurrentModel, data: Measurements, now: float) -> bool:
        """An old model that is still right beats a fit to lighter load, or to little of the same load."""
        peak, summary, misfit = data.peak(), old.model.summary, self._schedule.misfit
        if not (peak and old.capacity and summary.utilization):
            return False
        load = peak.rate / old.capacity / summary.utilization
        little = load < RECORD_LOAD and self._station.history.rows < PLENTY_OF_ROWS
        right = little if misfit is None else abs(misfit) < SAME_SPEED and (little or load < _QUIETER)
        return right and now - old.fitted_at < self._options.memory

    def _change_since(self, old: CurrentModel, fit: Fit, data: Measurements) -> Change | None:
        before, after = old.model.summary.service_seconds, fit.model.summary.service_seconds
        begin = float(data.intervals.start[0])
        if before and after:
            return change_in_service(before, after, begin)
        if not self._schedule.drifted or fit.overloaded:
            return None
        return change_without_queue(old.unqueued, data, begin)

    def _adopt(self, fit: Fit, change: Change | None, gauged: int | None, now: float) -> None:
        station, summary = self._station, fit.model.summary
        current = CurrentModel(
            fit.model,
            now,
            fit.backtest.errors.get("model") if fit.backtest else None,
            replicas=summary.replicas and (summary.replicas_now or summary.replicas),
            notice_codes=tuple(sorted({notice.code for notice in fit.notices})),
        )
        with station.lock:
            if station.monitor.kind == "slowdown" and station.current and station.current.has_capacity:
                # So far it was the new normal, and no fault.
                station.monitor.since, station.fault_span = station.recent.newest, None
            if station.gauged_servers and station.gauged_servers != gauged:
                current = current.with_servers(station.gauged_servers)
            station.current, self._schedule.misfit = current.with_replicas(station.replicas.count), None
            self._scored_since = self._wrong_since = None
            if change is not None:
                # One from before the last was noticed is the same change, placed more exactly.
                station.totals.changes += change.time > self._noticed_at
                self._noticed_at = station.recent.newest
                station.history.restart(change.time)
        if change is not None:
            when = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(change.time))
            log.info("%s: relearning after what looks like a %s at %s", station.name, change.kind, when)
        self._report(fit, current)

    def _report(self, fit: Fit, current: CurrentModel) -> None:
        """Only when the picture changes: the values in the notices move with every fit."""
        summary, name = fit.model.summary, self._station.name
        if (gist := (summary.kind, *current.notice_codes)) == self._said:
            return
        self._said = gist
        if current.capacity:
            service = (
                f"{format_seconds(summary.service_seconds)} a request, " if summary.service_seconds else ""
            )
            log.info("%s: %s, %scapacity %s", name, summary.kind, service, format_rate(current.capacity))
        for notice in fit.notices:
            log.warning("%s: %s", name, notice)

    def _score(self) -> None:
        """Hold the model against the mean response time at the load that came after it was fitted."""
        station, schedule = self._station, self._schedule
        current, curve = station.current, station.curve
        if current is None or not station.history.rows:
            return
        newest = math.floor(station.recent.newest)
        if self._scored_since and self._scored_since < station.monitor.recovered_at:
            self._scored_since = self._wrong_since = schedule.misfit = None  # the errors were the fault's
        since = self._scored_since = self._scored_since or newest
        if newest - since < max(station.interval, 5):
            return
        with station.lock:
            window = station.recent.window(max(since, newest - PEAK_SECONDS), newest)
        if window.requests < _SCORED_REQUESTS and newest - since < PEAK_SECONDS:
            return
        self._scored_since, rate = newest, window.served_rate
        if not (rate and window.served_response) or station.monitor.suspects("outage"):
            return
        predicted = curve and curve.response_at(rate)
        if not predicted and (response := current.predict(rate, bounds=False).response):
            predicted = response["mean"].value
        if predicted:
            error = predicted / window.served_response - 1
            self._wrong_since = (self._wrong_since or since) if abs(error) > DRIFTED else None
            station.model_error = _smoothed(station.model_error, error)
            schedule.misfit = _smoothed(schedule.misfit, error)
        elif current.capacity and rate > _BEYOND_CAPACITY * current.capacity:
            schedule.misfit = REFUTED

    def _draw_curve(self) -> None:
        current, old = self._station.current, self._curved
        if current is not None and current is not old:
            self._station.curve, self._curved = current.response_curve(), current
            if old is not None and old.scale != current.scale:
                self._scored_since = None  # the window so far was served at another size

    def _predict(self, now: float) -> None:
        station = self._station
        current, rate, last = station.current, station.load.base_load, station.predictions
        if current is None or not rate:
            return
        if last is not None and last.source is current:
            moved = abs(rate / last.base_load - 1)
            rest = _LARGE_MOVE_REST if moved > _LARGE_MOVE else _SMALL_MOVE_REST
            if moved < _SMALL_MOVE or abs(now - self._predicted_at) < max(rest * self._prediction_cost, 1):
                return
        began = self._cpu_clock()
        by_factor = {factor: current.predict(rate * factor) for factor in self._options.load_factors}
        station.predictions = LoadPredictions(current, rate, by_factor)
        self._predicted_at, self._prediction_cost = now, min(self._cpu_clock() - began, _MOST_PREDICTION_COST)

    def _size(self) -> None:
        """A model without a capacity leaves the last sizing: a resize does not change what a load needs."""
        station, current = self._station, self._station.current
        if not self._targets or current is None or not current.has_capacity:
            return
        if self._sized is not None and _needs_the_same(self._sized, current):
            return
        self._sized = current
        station.sizing = Sizing.of(current, self._targets, grows_in_place=bool(station.gauged_servers))
        slo = " and ".join(target.text for target in self._targets)
        station.unreachable_slo = None if station.sizing else slo


def _is_weaker(old: CurrentModel, fit: Fit) -> bool:
    """A capacity that is extrapolated from a curve says less than one that follows from known workers."""
    return old.has_capacity and fit.model.summary.basis == "curve" != old.model.summary.basis


def _is_only_resized(old: CurrentModel, fit: Fit) -> bool:
    """Fewer servers of the old speed queue as slower ones do, but a fit can tell the two apart."""
    before, after = old.model.summary.service_seconds, fit.model.summary.service_seconds
    resized = fit.change is not None and fit.change.kind == "resize" and not old.replicas
    return bool(resized and before and after and math.isclose(before, after, rel_tol=SAME_SPEED))


def _needs_the_same(old: CurrentModel, new: CurrentModel) -> bool:
    """Whether a sizing can be kept, which costs as much as a fit. It covers half to twice its own size."""
    before, after = old.model.summary, new.model.summary
    if old.model is new.model:
        return 0.5 <= new.scale / old.scale <= 2
    return (
        (old.servers, before.kind, before.discipline) == (new.servers, after.kind, after.discipline)
        and math.isclose(old.capacity or 0, new.capacity or 0, rel_tol=_SAME_CAPACITY)
        and math.isclose(before.service_cv or 0, after.service_cv or 0, abs_tol=_SAME_CV)
        and math.isclose(before.arrival_cv or 0, after.arrival_cv or 0, abs_tol=_SAME_CV)
        and new.fitted_at - old.fitted_at < _SIZING_LIFE
    )


def _smoothed(running: float | None, new: float) -> float:
    return new if running is None else running + _SMOOTHING * (new - running)
