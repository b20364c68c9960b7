"""Sources in, a page of metrics out. It has no threads and no clock of its own: see `sidecar_threads`."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence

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
from opanalysis.exporter.state_document import Checkpoint, FeedCheckpoint
from opanalysis.exporter.state_file import StateFile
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
        self._problems: dict[str, str | None] = {}
        self._stations: dict[str, tuple[Feed, LiveStation, Refitter]] = {}
        self._state = StateFile(options.state) if options.state else None
        try:
            checkpoint, models = self._state.load() if self._state else (Checkpoint(), {})
            self._skipped = Counter(checkpoint.skipped)
            self._open(sources, checkpoint, models, now)
        except BaseException:
            self.close()
            raise

    def gather(self, now: float) -> bool:
        """Take hold of new lines before a rotation can lose them. Says whether a `step` is due."""
        return sum(feed.gather(now) for feed in self.feeds) > 0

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
        snapshots = [self._snapshot(feed, station, now) for feed, station, _ in self._stations.values()]
        self.behind = any(feed.behind for feed in self.feeds)
        self.save(durably=any(feed.rotated for feed in self.feeds))
        up = {label_text(source): problem is None for source, problem in self._note_problems().items()}
        self.page = Page(snapshots, up, dict(self._skipped), self._state.errors if self._state else None)

    def learn(self, now: float) -> None:
        """The slow work that is due. It may run in another thread than `step`."""
        for _, _, refitter in list(self._stations.values()):
            refitter.work(now)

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
        checkpoint = Checkpoint(
            {feed.key: feed.position() for feed in self.feeds},
            {name: station.checkpoint(feed.key) for name, (feed, station) in stations.items()},
            self._skipped,
        )
        models = {name: station.current for name, (_, station) in stations.items() if station.current}
        self._state.save(checkpoint, models, durably=durably)

    def close(self) -> None:
        while self.feeds:
            self.feeds.pop().close()
        if self._state is not None:
            self._state.close()

    def _open(
        self,
        sources: Sequence[Source],
        checkpoint: Checkpoint,
        models: Mapping[str, CurrentModel],
        now: float,
    ) -> None:
        logs: dict[str, list[Source]] = {}
        for source in sources:
            if counters.is_live(source.location):
                self.feeds.append(CounterFeed(source, self.options))
            else:
                logs.setdefault(LogFeed.key_of(source), []).append(source)
        for key, group in logs.items():
            self.feeds.append(
                LogFeed(group, self.options.from_start, checkpoint.feeds.get(key, FeedCheckpoint()))
            )
        feeds = {feed.key: feed for feed in self.feeds}
        for name, saved in checkpoint.stations.items():
            if saved.feed in feeds and (station := self._station(feeds[saved.feed], name, now)):
                station.restore(saved, models.get(name))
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

    def _snapshot(self, feed: Feed, station: LiveStation, now: float) -> StationSnapshot:
        gauge = self.gauges.get(feed.source.name or ENTRY) or self.gauges.get(None)
        with station.lock:
            if gauge and gauge.servers:
                station.count_servers(gauge.servers, now)
            return station.snapshot(now, up=None in feed.problems.values(), behind=feed.behind)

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
