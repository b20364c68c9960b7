"""Reading the past from a Prometheus-compatible server."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import UTC, datetime

import numpy as np

from collectors.counters import devices, pod_resources, scrape_timing, series_fetching
from collectors.counters.counter_settings import CounterOptions
from collectors.counters.differences import GAP
from collectors.counters.http import Unavailable
from collectors.counters.interval_rows import Row, Table
from collectors.counters.mapping import NATIVE, Binding, Mapper
from collectors.counters.pod_resources import Container, PodResources
from collectors.counters.presets import RULES
from collectors.counters.process_increases import Fetched, increases
from collectors.counters.prometheus_api import Api, Grid, Rejected
from collectors.counters.request_labels import SERVICE_LABELS
from collectors.counters.scrape_timing import Extent, Page
from collectors.counters.selectors import NAME, Matcher, Selector, parse_matchers
from collectors.counters.snapshot import GAUGES
from collectors.counters.station_checks import note_long_connections
from collectors.counters.station_sums import StationSums, by_station
from collectors.errors import InputError
from collectors.report import ReadReport
from collectors.tables import CounterSamples, Floats

DEFAULT_SPAN = 7 * 86400.0
# A cluster, an environment or a namespace does not pick one service.
_WIDE_LABELS = {label for group in SERVICE_LABELS[:-1] for label in group}


def read(
    source: str,
    options: CounterOptions,
    report: ReadReport,
    now: Callable[[], float] = time.time,
    sleep: Callable[[float], None] = time.sleep,
) -> list[CounterSamples]:
    report.format = "prometheus"
    api = Api(source, options, report, sleep)
    until = now() if options.until is None else min(options.until, now())
    since = until - DEFAULT_SPAN if options.since is None else options.since
    if since >= until:
        raise InputError("--since must be before --until, and in the past.")
    if options.since is None:
        report.assume("Only the last 7 days were asked for. --since reaches further back.")
    stations = _History(api, options, report, since, until).stations()
    for samples in stations:
        report.invalid(GAP, int((np.diff(samples.time) > 1.5 * samples.seconds[1:]).sum()))
    if options.devices:
        return devices.chosen(stations, options.devices, api.name)
    return devices.active_stations(stations, report)


class _History:
    def __init__(
        self, api: Api, options: CounterOptions, report: ReadReport, since: float, until: float
    ) -> None:
        self._api, self._options, self._report = api, options, report
        self._since, self._until = since, until
        self._resources = PodResources(api, report)
        self._answered: set[str] = set()
        self._cpu_refused = False
        names = self._names()
        self._extent = self._survey(names)
        self._mapper = Mapper(api.name, names, options, report, native=True)
        self._mapper.name_instances = self._extent.instances > 1
        self._warn_of_other_services(names or set())

    def _warn_of_other_services(self, names: set[str]) -> None:
        """One histogram is read, and a cluster's other services may each have their own."""
        options, read = self._options, self._mapper.rules[0].histogram
        narrowed = {each.label for each in parse_matchers(options.selector or "")} - _WIDE_LABELS
        if not read or narrowed or options.series or options.preset:
            return
        known = {rule.histogram for rule in RULES} - {read}
        if others := sorted(name for name in known if name and f"{name}_count" in names):
            self._report.warn(
                f"Only the services that export {read} were read, and the server also has {others[0]}. "
                "For every service, use `opanalysis scan`; for one, give --selector."
            )

    def stations(self) -> list[CounterSamples]:
        table = Table()
        for page in scrape_timing.pages(self._extent, self._options.step, self._report):
            table.add(self._rows(page))
        if not (stations := table.samples()):
            raise self._empty(self._mapper.bindings[0].query, self._mapper.left_out_hint())
        for choice in self._options.series:
            if choice.role != "duration" and not any(one.startswith(choice.query) for one in self._answered):
                self._report.warn(f"{self._api.name} has no data for --series {choice.role}={choice.query}.")
        if self._mapper.rules[0].preset == "cadvisor" and all(one.servers is None for one in stations):
            self._report.assume(pod_resources.NO_LIMIT.format("any container"))
        note_long_connections(stations, self._mapper.class_labels, self._report)
        return stations

    def _names(self) -> set[str] | None:
        matchers = parse_matchers(self._options.selector or "")
        match = str(Selector("", (Matcher(NAME, "=~", ".+"), *matchers))) if matchers else None
        try:
            names = self._api.label_values(NAME, self._since, self._until, match)
        except InputError as error:
            # Some gateways pass only queries, which is enough once the user has named the series.
            if isinstance(error, Unavailable) or not (self._options.preset or self._options.series):
                raise
            return None
        if not names and not self._options.series:
            raise self._empty(self._options.selector or "any series")
        return names

    def _empty(self, what: str, hint: str = "") -> InputError:
        since, until = (
            f"{datetime.fromtimestamp(t, UTC):%Y-%m-%d %H:%M}" for t in (self._since, self._until)
        )
        return InputError(
            f"{self._api.name} has no data for {what} from {since} to {until} UTC."
            + (hint or " Check --since, --until and --selector. `opanalysis scan` lists the services.")
        )

    def _survey(self, names: set[str] | None) -> Extent:
        """Takes from `names` those that might have been native histograms, and proved not to be."""
        while True:
            bindings = Mapper(self._api.name, names, self._options, ReadReport(), native=True).bindings
            leads = [b for b in bindings if b.term is b.rule.terms[0] or b.term.role == NATIVE]
            if any(lead.selector is None for lead in leads):
                return scrape_timing.unsurveyed(self._since, self._until)
            extents, plain = [], set()
            for lead in leads:
                assert lead.selector is not None
                if extent := scrape_timing.survey(self._api, lead.selector, self._since, self._until):
                    if lead.term.role != NATIVE or self._is_native(lead, extent):
                        extents.append(extent)
                    else:
                        plain.add(lead.selector.name)
            if extents:
                return scrape_timing.joined(extents)
            if not (names and plain & names):
                return scrape_timing.unsurveyed(self._since, self._until)
            names -= plain

    def _is_native(self, binding: Binding, extent: Extent) -> bool:
        at = Grid((extent.anchor or extent.until) + 0.001, 1.0, 1)
        return any(one.histograms for one in self._api.range(binding.query, at))

    def _rows(self, page: Page) -> Iterator[Row]:
        fetched = series_fetching.fetch(self._api, self._mapper, self._mapper.bindings, page)
        self._answered |= {one.series.part for one in fetched}
        rule, roles = self._mapper.rules[0], {binding.term.role for binding in self._mapper.bindings}
        keeps_families = bool(roles & {"response", "wait", "quota"})
        stations: dict[str, StationSums] = defaultdict(lambda: StationSums(page, keeps_families))
        counters = [one for one in fetched if one.series.role not in GAUGES]
        up = series_fetching.good_scrapes(self._api, counters, page)
        for process in increases(counters, page, up, self._report):
            for station, columns in by_station(process).items():
                stations[station].add_counters(process, columns, not (rule.proxy or rule.per_instance))
        for one in fetched:
            if one.series.role in GAUGES:
                stations[one.series.station].add_gauge(one)
        if rule.preset == "cadvisor":
            self._add_limits(stations, fetched, page)
        cpu = {} if roles & {"busy", "utilization", "servers"} else self._cpu(stations, page)
        for station, sums in stations.items():
            yield from sums.rows(cpu.get(station, {}), self._report)

    def _cpu(self, stations: Mapping[str, StationSums], page: Page) -> dict[str, dict[str, Floats]]:
        """The CPU of a replica that serves several stations cannot be shared out among them."""
        serving = {station: sums.serving() for station, sums in stations.items()}
        replicas: dict[str, list[object]] = {
            name: list(one.pods or one.targets) for name, one in serving.items()
        }
        served = Counter(replica for own in replicas.values() for replica in own)
        alone = {name: serving[name] for name, own in replicas.items() if all(served[r] == 1 for r in own)}
        try:
            return self._resources.columns(alone, page)
        except Rejected as error:  # the requests are worth reading without it
            if not self._cpu_refused:
                self._report.warn(f"CPU use is left out. {error}")
            self._cpu_refused = True
            return {}

    def _add_limits(
        self, stations: Mapping[str, StationSums], fetched: Sequence[Fetched], page: Page
    ) -> None:
        """Where the quota's own series were dropped, as kube-prometheus-stack does."""
        with_quota = {one.series.family for one in fetched if one.series.role == "quota"}
        lacking = [
            one for one in fetched if one.series.role == "busy" and one.series.family not in with_quota
        ]
        pods = {pod for one in lacking if (pod := Container.of(one.labels).pod).name}
        cores = pod_resources.limits(self._api, pods, page)
        for one in lacking:
            if (limit := cores.get(Container.of(one.labels))) is not None and one.series.station in stations:
                stations[one.series.station].add_levels(one.series._replace(role="quota"), limit)
                stations[one.series.station].add_levels(one.series._replace(role="period"), limit * 0 + 1)
