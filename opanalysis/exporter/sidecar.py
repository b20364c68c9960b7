"""Sources in, a page of readings out. It has no threads and no clock of its own: see `running`."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from collectors import counters
from collectors.errors import InputError
from collectors.tables import Requests
from opanalysis.errors import ParameterError
from opanalysis.exporter.current_model import CurrentModel
from opanalysis.exporter.feeds import CounterFeed, Feed, LogFeed
from opanalysis.exporter.live_station import LiveStation, StationSnapshot
from opanalysis.exporter.metric_families import Page, label_text
from opanalysis.exporter.refitter import Refitter
from opanalysis.exporter.serve_options import ServeOptions
from opanalysis.exporter.server_gauge import ServerGauge
from opanalysis.exporter.state_file import Json, NewerStateError, StateFile
from opanalysis.models.targets import parse_target
from opanalysis.pipeline.sources import ENTRY, Source

log = logging.getLogger(__name__)

MOST_STATIONS = 64  # of one feed, whose data names them
_TOO_MANY = "too many stations"


class Sidecar:
    def __init__(
        self,
        sources: Sequence[Source],
        options: ServeOptions,
        now: float,
        cpu_clock: Callable[[], float] = time.thread_time,
    ) -> None:
        self.options, self._cpu_clock = options, cpu_clock
        self.page = Page()
        self.behind = True
        self.feeds: list[Feed] = []
        self.gauges = _server_gauges(sources, options)
        slos = [*options.slos, *(slo for source in sources for slo in source.slos)]
        self._targets = {slo: parse_target(slo) for slo in slos}
        self._state = StateFile(options.state) if options.state else None
        self._problems: dict[str, str | None] = {}
        self._saved_beliefs: list[CurrentModel | None] = []
        try:
            self._open(sources, *(self._state.load() if self._state else ({}, {})), now)
        except NewerStateError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            if self._state is None or isinstance(error, ParameterError) or not self._state.path.is_file():
                raise
            self.close()
            self._state.set_aside()
            self._open(sources, {}, {}, now)

    def step(self, now: float) -> None:
        """Read what has come, save it, and only then show it."""
        for feed in self.feeds:
            for name, origin, rows in feed.read(now):
                if (station := self._station(feed, name, now)) is None:
                    feed.skipped[_TOO_MANY] += len(rows)
                    continue
                with station.lock:
                    if isinstance(rows, Requests):
                        station.add_requests(origin, rows, now)
                    else:
                        station.add_counters(rows, now)
            self._skipped.update(feed.skipped)
            feed.skipped.clear()
        readings = [self._reading(feed, station, now) for feed, station, _ in self._stations.values()]
        self.behind = any(feed.behind for feed in self.feeds)
        self.save(durably=any(feed.rotated for feed in self.feeds))
        up = {label_text(source): problem is None for source, problem in self._note_problems().items()}
        self.page = Page(readings, up, dict(self._skipped), self._state.errors if self._state else None)

    def learn(self, now: float) -> None:
        """The slow work that is due. It may run in another thread than `step`."""
        for _, _, learner in list(self._stations.values()):
            learner.work(now)

    def refuse_unusable_logs(self) -> None:
        """At the start, a lone log with no usable line is a mistake to correct, and not to sit out."""
        [feed, *others] = self.feeds
        if isinstance(feed, LogFeed) and feed.unusable and not others:
            counted = any(station.totals.requests for _, station, _ in self._stations.values())
            if not counted:
                raise InputError(feed.unusable)

    def save(self, *, durably: bool) -> None:
        if self._state is None:
            return
        stations = {name: (feed, station) for name, (feed, station, _) in self._stations.items()}
        beliefs = {name: station.belief for name, (_, station) in stations.items() if station.belief}
        checkpoint = {
            "feeds": {feed.key: feed.position() for feed in self.feeds},
            "stations": {
                name: {"feed": feed.key} | each.checkpoint() for name, (feed, each) in stations.items()
            },
            "skipped": self._skipped,
        }
        relearned = list(map(id, beliefs.values())) != list(map(id, self._saved_beliefs))
        self._saved_beliefs = list(beliefs.values())
        self._state.save(
            checkpoint,
            lambda: {name: belief.to_dict() for name, belief in beliefs.items()},
            whole=durably or relearned,
        )

    def close(self) -> None:
        while self.feeds:
            self.feeds.pop().close()

    def _open(self, sources: Sequence[Source], models: Json, checkpoint: Json, now: float) -> None:
        self._stations: dict[str, tuple[Feed, LiveStation, Refitter]] = {}
        self._skipped = Counter(
            {reason: int(count) for reason, count in checkpoint.get("skipped", {}).items()}
        )
        logs: dict[str, list[Source]] = {}
        for source in sources:
            if counters.is_live(source.location):
                self.feeds.append(CounterFeed(source, self.options))
            else:
                logs.setdefault(LogFeed.key_of(source), []).append(source)
        for key, group in logs.items():
            self.feeds.append(
                LogFeed(group, self.options.from_start, checkpoint.get("feeds", {}).get(key, {}))
            )
        feeds = {feed.key: feed for feed in self.feeds}
        for name, stored in checkpoint.get("stations", {}).items():
            if stored["feed"] in feeds and (station := self._station(feeds[stored["feed"]], name, now)):
                station.restore(stored)
                station.belief = _belief(name, models.get(name))
        for feed in self.feeds:
            # Shown from the start, so that Prometheus sees the first requests as an increase.
            if isinstance(feed, LogFeed) and (station := self._station(feed, feed.source.name or ENTRY, now)):
                station.totals.add_requests(Requests.empty())

    def _station(self, feed: Feed, name: str, now: float) -> LiveStation | None:
        name = label_text(name)
        if name in self._stations and self._stations[name][0] is not feed:
            name = label_text(f"{counters.public_name(feed.source.location)}/{name}")
        if name not in self._stations:
            if sum(owner is feed for owner, _, _ in self._stations.values()) >= MOST_STATIONS:
                return None
            station = LiveStation(name, feed.source.settings, self.options, now)
            targets = [self._targets[slo] for slo in feed.source.slos or self.options.slos]
            self._stations[name] = (feed, station, Refitter(station, targets, self.options, self._cpu_clock))
        return self._stations[name][1]

    def _reading(self, feed: Feed, station: LiveStation, now: float) -> StationSnapshot:
        gauge = self.gauges.get(feed.source.name or ENTRY) or self.gauges.get(None)
        with station.lock:
            if gauge and gauge.servers:
                station.count_servers(gauge.servers, now)
            return station.reading(now, up=None in feed.problems.values(), behind=feed.behind)

    def _note_problems(self) -> dict[str, str | None]:
        problems = {source: problem for feed in self.feeds for source, problem in feed.problems.items()}
        problems |= {
            gauge.name: gauge.problem for gauge in self.gauges.values() if gauge.problem or gauge.servers
        }
        for source, problem in problems.items():
            if problem and not self._problems.get(source):
                log.warning("%s", problem)
            elif self._problems.get(source) and not problem:
                log.info("%s can be read again", source)
        self._problems = problems
        return problems


def _belief(station: str, stored: Any) -> CurrentModel | None:
    """A model can be learned again, so a bad one does not cost the counters."""
    try:
        return None if stored is None else CurrentModel.from_dict(stored)
    except (InputError, ValueError, KeyError, TypeError) as error:
        log.warning("%s: the saved model cannot be used, and will be learned again: %s", station, error)
        return None


def _server_gauges(sources: Sequence[Source], options: ServeOptions) -> dict[str | None, ServerGauge]:
    by_name: dict[str | None, Source] = {None: sources[0]} | {
        source.name or ENTRY: source for source in sources
    }
    for name in options.servers_from.keys() - by_name.keys():
        raise ParameterError(f"--servers-from names {name!r}, but no source has that name.")
    return {
        name: ServerGauge(place, by_name[name].settings.counters)
        for name, place in options.servers_from.items()
    }
