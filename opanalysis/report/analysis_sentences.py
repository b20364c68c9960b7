"""The answer of `analyze` in plain words, for the terminal, the page and notebooks alike."""

from opanalysis.pipeline.analysis_schema import AnalysisDocument, StationDocument
from opanalysis.report.load_test_text import knee_sentences
from opanalysis.report.phrases import (
    counted,
    day_and_time,
    is_dateless,
    moment,
    period,
    requests_rate,
    share,
    some,
    with_interval,
)
from opanalysis.units import format_number, format_rate, format_seconds
from opanalysis.whatif.whatif_schema import ModelDocument

_TESTED = "fitted to the quieter intervals alone, it put the response time of the busiest {miss}"
_TRUST = {
    "good": f"The model tests well: {_TESTED}.",
    "fair": f"The model tests fairly well: {_TESTED}.",
    "rough": f"Treat the model's times as rough: {_TESTED}.",
    "untested": "The model is untested, since it cannot be fitted to the quieter intervals alone. "
    "Go by the ranges.",
    "uninformative": "Response time hardly rose in this data, so a test of the model says little about "
    "more load. Go by the ranges.",
    "unbounded": "The model cannot vouch for loads past the peak. Plan with the low end of the limit.",
    "foresaw_overload": "Fitted to the quieter intervals alone, the model foresaw the saturation.",
    "false_overload": "Do not rely on the predicted times: fitted to the quieter intervals alone, the model "
    "foresaw an overload that did not come.",
}
BASES = {
    "saturation": "The limit was measured: throughput stopped rising while more requests waited.",
    "queue": "The limit comes from the queue that the requests' own times reveal.",
    "curve": "The limit was never reached, so it is an estimate.",
    "none": "",
}
_MOST_DURATIONS = 3
_LETTERS = {"M": "purely random", "G": "as measured", "D": "constant"}


def headline(document: AnalysisDocument) -> str:
    """When the peak was, how busy the system was then, and where it saturates."""
    model, stations, station = document.system.model, document.stations, document.focus
    several, when = len(stations) > 1, stations[0].measured.peak_start
    if (test := document.load_test) and test.closed and test.knee and model.limit:
        most = with_interval(model.limit, format_rate)
        said = f"This looks like a load test that found the limit: the system saturates at about {most}."
        return f"{said} {knee_sentences(test)}"
    if behind := [each.name for each in stations if each.overloaded]:
        return _overload(model, f" at {some(behind)}" if several else "", when)
    if not document.shows_a_rate:
        return "There are too few requests to tell how busy this system is, or where it saturates."
    if several and (bottleneck := document.system.bottleneck):
        return f"{limit(model, f'the bottleneck, {bottleneck},', when)} {_next_bottleneck(document)}"
    subject = "this system"
    if several and station.source == "counters":
        model, when = station.model, station.measured.peak_start
        subject = f"the busiest station, {station.name},"
    busy = station.measured.figures.utilization
    if model.capacity or busy is None:
        return limit(model, subject, when)
    return f"On average {subject} was {share(busy)} busy. {limit(model, 'it', when)}"


def limit(model: ModelDocument, subject: str, when: str | None = None) -> str:
    """All that a model can say without its data. `when` is the start of the peak."""
    capacity, pool = model.limit, model.first_full_pool
    if pool:
        subject = f"the pool that fills first, {pool},"
    opening, peak = subject[0].upper() + subject[1:], _peak(model, when)
    if capacity is None:
        if not peak:
            return f"The data does not show where {subject} saturates."
        return f"{peak} {opening} handles at least that, but the data does not show where it saturates."
    if not peak or model.utilization is None:
        return f"{opening} saturates at about {format_rate(capacity.value)}."
    return f"{peak} {opening} was then {share(model.utilization)} busy. {_saturation(model)}"


def _peak(model: ModelDocument, when: str | None) -> str:
    if not model.peak_rate:
        return ""
    fleet = model.replicas and not model.first_full_pool and max(model.replicas, model.replicas_now or 0) > 1
    size = f" on {counted(model.replicas or 0, 'replica')}" if fleet else ""
    return f"The peak was {requests_rate(model.peak_rate)}{size}{f', {day_and_time(when)}' if when else ''}."


def _saturation(model: ModelDocument) -> str:
    capacity, times = model.limit, model.limit_over_peak or 0.0
    if capacity is None:
        return "The data does not show where it saturates."
    total = "a total of " if model.first_full_pool else ""
    if capacity.high is None:
        return (
            f"That is a best guess: it takes {total}at least {format_rate(capacity.low)} and may saturate "
            f"near {format_rate(capacity.value)}, but the data sets no upper end."
        )
    room = f", {format_number(times)} times the peak" if model.has_room else ", so there is no room"
    return f"It saturates at {total}about {with_interval(capacity, format_rate)}{room}."


def first_only(document: AnalysisDocument) -> str:
    """Of stations that do not make one system, a question is put to the first alone."""
    stations = document.stations
    apart = len(stations) > 1 and document.system.bottleneck is None
    return f"This is for the first station, {stations[0].name}." if apart else ""


def what_was_read(document: AnalysisDocument) -> str:
    source, stations = document.input, document.stations
    measured, count = stations[0].measured, source.requests
    what = [counted(count, "request")] if count is not None else []
    what += ["counters"] if any(each.source == "counters" for each in stations) else []
    places = f" at {len(stations):,} stations" if len(stations) > 1 else ""
    left_out = [f"skipped {counted(source.skipped_lines, 'line')}"] if source.skipped_lines else []
    left_out += [f"filtered out {source.filtered_requests:,}"] if source.filtered_requests else []
    span = period(measured.start, measured.end)
    when = "; ".join(
        [f"over {format_seconds(measured.seconds)}" if is_dateless(measured.start) else span, *left_out]
    )
    durations = f"; duration: {' and '.join(source.durations[:_MOST_DURATIONS])}" if source.durations else ""
    return f"Read {' and '.join(what)}{places} ({source.format}{durations}), {when}."


def evidence(station: StationDocument, several: bool) -> str:
    """What the limit rests on, or why there is none."""
    model = station.model
    if gives_reason(station):
        said = [f"At {station.name}:" * several, BASES[model.basis], station.reason]
    else:
        said = [BASES[model.basis], structure(station, f"Station {station.name}" if several else "It")]
    return " ".join(filter(None, said))


def gives_reason(station: StationDocument) -> bool:
    """Whether the evidence is best told by the fit's own reason."""
    return station.model.basis in ("curve", "none")


def structure(station: StationDocument, subject: str = "It") -> str:
    """The queue that was found inside. Empty if none was."""
    model = station.model
    if not (model.servers and model.service_seconds and model.is_queue):
        return ""
    subject = f"Pool {model.first_full_pool}" if model.first_full_pool else subject
    queues = f" behind {model.queues:,} queues" if model.queues > 1 else ""
    sharing = " shared among all requests at once" if model.discipline == "ps" else ""
    low, high = model.servers_low, model.servers_high
    doubt = "" if low == high else f" (perhaps {low:,} {f'to {high:,}' if high else 'or more'})"
    return (
        f"{subject} behaves as {counted(model.servers, 'server')}{doubt}{queues}{sharing}, taking "
        f"{format_seconds(model.service_seconds)} a request."
    )


def notation(model: ModelDocument) -> str:
    """The model's name, with its terms explained."""
    if model.capacity is None:
        return ""
    if not model.is_queue:
        return f"The model is {model.kind}: a curve of response time against load, with no servers in it."
    letters = [f"{letter} is {means}" for letter, means in _LETTERS.items() if f"{letter}/" in model.kind]
    return (
        f"The model is {model.kind}, in Kendall's notation of arrivals/service times/servers"
        f"{''.join(f'; {each}' for each in letters)}. A server is a worker, thread, core or connection."
    )


def confidence(station: StationDocument) -> str:
    """How the model did on data that it had not seen."""
    if station.trust is None:
        return ""
    error = (station.backtest and station.backtest.errors["model"]) or 0.0
    return _TRUST[station.trust].format(miss=f"{share(abs(error))} too {'high' if error > 0 else 'low'}")


def since(station: StationDocument) -> str:
    if not (change := station.change):
        return ""
    return f"The model describes the time since a {change.kind} at {moment(change.time)}."


def _overload(model: ModelDocument, place: str, when: str | None) -> str:
    place = place or (f" at {model.first_full_pool}" if model.first_full_pool else "")
    said = [f"This system was overloaded{place}: requests came faster than it could finish them."]
    if model.limit is None:
        said.append("It needs more servers or less load; the data does not show how much.")
    else:
        said.append(f"It saturates at about {with_interval(model.limit, format_rate)}.")
    if peak := _peak(model, when):
        said.append(f"{peak} The real demand was higher.")
    return " ".join(said)


def _next_bottleneck(document: AnalysisDocument) -> str:
    name = document.system.next_bottleneck
    rate = next((each.entry_capacity for each in document.stations if each.name == name), None)
    if name is None:
        return "No other station shows a limit."
    return f"Next to fill is {name}{f', at {format_rate(rate)}' if rate else ''}."
