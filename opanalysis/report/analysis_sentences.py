"""The answer of `analyze` in plain words, for the terminal, the page and notebooks alike."""

from opanalysis.pipeline.analysis_schema import AnalysisDocument, StationDocument
from opanalysis.report.phrases import counted, moment, period, requests_rate, share, some, with_interval
from opanalysis.units import format_number, format_rate, format_seconds
from opanalysis.whatif.whatif_schema import ModelDocument

_TRUST = {
    "good": "The model tests well: fitted to the quieter intervals, it {miss} for the busiest.",
    "fair": "The model tests fairly well: fitted to the quieter intervals, it {miss} for the busiest.",
    "rough": "Treat the model as rough: its backtest on the busiest intervals {miss}.",
    "untested": "The model has no backtest, so it is untested.",
    "uninformative": "The load hardly varied, so the backtest, which {miss}, says little about more.",
    "unbounded": "The backtest {miss}, but the model cannot vouch for loads past the peak.",
    "foresaw_overload": "Fitted to the quieter intervals alone, the model foresaw this overload.",
    "false_overload": "Do not rely on the model: in a backtest it foresaw an overload that did not come.",
}
_TO_SETTLE = "To find the limit, give --servers, a busier period, a CPU counter or the proxy's log."
_TO_TIME = "To find the limit, add a request log, a duration histogram or a CPU counter."


def headline(document: AnalysisDocument) -> str:
    """How busy the system is, and where it saturates."""
    model, stations = document.system.model, document.stations
    if behind := [each.name for each in stations if each.overloaded]:
        return _overload(model, f" at {some(behind)}" if len(stations) > 1 else "")
    if not document.shows_a_rate:
        return "There are too few requests to tell how busy this system is, or where it saturates."
    bottleneck = document.system.bottleneck
    if len(stations) > 1 and bottleneck:
        return f"{limit(model, f'the bottleneck, {bottleneck},')} {_next_bottleneck(document)}"
    station, subject = document.focus, "this system"
    if len(stations) > 1 and station.source == "counters":
        model, subject = station.model, f"the busiest station, {station.name},"
    if model.capacity:
        return limit(model, subject)
    busy = station.measured.figures.utilization
    said = [f"On average {subject} was {share(busy)} busy."] if busy is not None else []
    said.append(limit(model, "it" if said else subject))
    remedy = _TO_TIME if station.measured.figures.mean_response_seconds is None else _TO_SETTLE
    return " ".join([*said, remedy] if model.peak_rate and busy is None else said)


def limit(model: ModelDocument, subject: str) -> str:
    """All that a model can say without its data."""
    peak, capacity, opening = model.peak_rate, model.limit, subject[0].upper() + subject[1:]
    if capacity is None:
        least = f"{opening} handles at least {requests_rate(peak)}, its peak. " if peak else ""
        return f"{least}The data does not show where {'it' if peak else subject} saturates."
    if not peak or model.utilization is None:
        return f"{opening} saturates at about {format_rate(capacity.value)}."
    busy = f"At the peak of {requests_rate(peak)}, {subject} is {share(model.utilization)} busy"
    if model.capacity_high is None:
        return (
            f"{busy} by the best estimate. It takes at least {format_rate(capacity.low)} and may "
            f"saturate near {format_rate(capacity.value)}, but the data sets no upper end."
        )
    times = model.limit_over_peak or 0.0
    room = f", {format_number(times)} times the peak" if times > 1 else ": there is no room"
    return f"{busy}. It saturates at about {with_interval(capacity, format_rate)}{room}."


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
    when = "; ".join([period(measured.start, measured.end), *left_out])
    return f"Read {' and '.join(what)}{places} ({source.format}), {when}."


def structure(station: StationDocument, subject: str = "It") -> str:
    """What was found inside, or why nothing was."""
    model = station.model
    if not model.servers or not model.service_seconds:
        return f"{'' if subject == 'It' else f'{subject}: '}{station.reason}"
    queues = f" behind {model.queues:,} queues" if model.queues > 1 else ""
    sharing = " shared among all requests at once" if model.discipline == "ps" else ""
    low, high = model.servers_low, model.servers_high
    doubt = "" if low == high else f" (perhaps {low:,} {f'to {high:,}' if high else 'or more'})"
    return (
        f"{subject} behaves as {counted(model.servers, 'server')}{doubt}{queues}{sharing}, taking "
        f"{format_seconds(model.service_seconds)} a request ({model.kind})."
    )


def confidence(station: StationDocument) -> str:
    """How the model did on data that it had not seen, and which assumptions fail."""
    if station.trust is None:
        return ""
    failed = sum(check.holds is False for check in station.checks)
    caution = f" The data breaks {failed} of its {len(station.checks)} assumptions." if failed else ""
    error = (station.backtest and station.backtest.errors["model"]) or 0.0
    miss = f"was {share(abs(error))} too {'high' if error > 0 else 'low'}"
    return _TRUST[station.trust].format(miss=miss) + caution


def findings(document: AnalysisDocument) -> list[str]:
    """The sentences under the headline."""
    station, several = document.focus, len(document.stations) > 1
    inside = structure(station, f"Station {station.name}" if several else "It")
    return [each for each in (what_was_read(document), inside, since(station), confidence(station)) if each]


def since(station: StationDocument) -> str:
    if not (change := station.change):
        return ""
    return f"The model describes the time since a {change.kind} at {moment(change.time)}."


def _overload(model: ModelDocument, place: str) -> str:
    said = f"This system was overloaded{place}: requests came faster than it could finish them."
    if model.capacity is None:
        return f"{said} It needs more servers or less load; the data does not show how much."
    return (
        f"{said} It saturates at about {requests_rate(model.capacity)}, and needs more servers or less load."
    )


def _next_bottleneck(document: AnalysisDocument) -> str:
    name = document.system.next_bottleneck
    rate = next((each.entry_capacity for each in document.stations if each.name == name), None)
    if name is None:
        return "No other station shows a limit."
    return f"Next to fill is {name}{f', at {format_rate(rate)}' if rate else ''}."
