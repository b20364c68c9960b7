"""The answer of `analyze` in plain words, for the terminal, the page and notebooks alike."""

from typing import Any

from opanalysis.pipeline.outlook import focus
from opanalysis.report.whatif_tables import with_interval
from opanalysis.units import format_number, format_rate, format_seconds

Document = dict[str, Any]
_CLOSE, _ROUGH = 0.1, 0.25  # errors of a backtest
_SAME_LOAD = 1.1  # a backtest that reaches no further than this shows nothing about growth
_ENOUGH_FOR_A_RATE = 30  # requests
_TO_SETTLE = "To find the limit, give --servers, a busier period, a CPU counter or the proxy's log."
_TO_TIME = "To find the limit, add a request log, a duration histogram or a CPU counter."


def headline(document: Document) -> str:
    """How busy the system is, and where it saturates."""
    model, stations = document["system"]["model"], document["stations"]
    if behind := [each["name"] for each in stations if each["overloaded"]]:
        return _overload(model, f" at {some(behind)}" if len(stations) > 1 else "")
    if not shows_a_rate(document):
        return "There are too few requests to tell how busy this system is, or where it saturates."
    bottleneck = document["system"]["bottleneck"]
    if len(stations) > 1 and bottleneck:
        return f"{limit(model, f'the bottleneck, {bottleneck},')} {_next_bottleneck(document)}"
    station, subject = focus(document), "this system"
    if len(stations) > 1 and station["source"] == "counters":
        model, subject = station["model"], f"the busiest station, {station['name']},"
    if model["capacity"]:
        return limit(model, subject)
    busy = station["measured"]["utilization"]
    said = [f"On average {subject} was {share(busy)} busy."] if busy is not None else []
    said.append(limit(model, "it" if said else subject))
    remedy = _TO_TIME if station["measured"]["mean_response_seconds"] is None else _TO_SETTLE
    return " ".join([*said, remedy] if model["peak_rate"] and busy is None else said)


def shows_a_rate(document: Document) -> bool:
    """One request of 10 ms is not a hundred a second."""
    few = 0 < (document["input"]["requests"] or 0) < _ENOUGH_FOR_A_RATE
    return not few or document["system"]["capacity"] is not None


def limit(model: Document, subject: str) -> str:
    """All that a model can say without its data."""
    peak, capacity, opening = model["peak_rate"], model["capacity"], subject[0].upper() + subject[1:]
    if capacity is None:
        least = f"{opening} handles at least {requests_rate(peak)}, its peak. " if peak else ""
        return f"{least}The data does not show where {'it' if peak else subject} saturates."
    if not peak or model["utilization"] is None:
        return f"{opening} saturates at about {format_rate(capacity)}."
    busy = f"At the peak of {requests_rate(peak)}, {subject} is {share(model['utilization'])} busy"
    if model["capacity_high"] is None:
        return (
            f"{busy} by the best estimate. It takes at least {format_rate(model['capacity_low'])} and may "
            f"saturate near {format_rate(capacity)}, but the data sets no upper end."
        )
    ends = {"value": capacity, "low": model["capacity_low"], "high": model["capacity_high"]}
    room = f", {format_number(capacity / peak)} times the peak" if capacity > peak else ": there is no room"
    return f"{busy}. It saturates at about {with_interval(ends, format_rate)}{room}."


def first_only(document: Document) -> str:
    """Of stations that do not make one system, a question is put to the first alone."""
    stations = document["stations"]
    apart = len(stations) > 1 and document["system"]["bottleneck"] is None
    return f"This is for the first station, {stations[0]['name']}." if apart else ""


def what_was_read(document: Document) -> str:
    source, stations = document["input"], document["stations"]
    measured, count = stations[0]["measured"], source["requests"]
    what = [counted(count, "request")] if count is not None else []
    what += ["counters"] if any(each["source"] == "counters" for each in stations) else []
    places = f" at {len(stations):,} stations" if len(stations) > 1 else ""
    left_out = [f"skipped {counted(source['skipped_lines'], 'line')}"] if source["skipped_lines"] else []
    left_out += [f"filtered out {source['filtered_requests']:,}"] if source["filtered_requests"] else []
    when = "; ".join([period(measured["start"], measured["end"]), *left_out])
    return f"Read {' and '.join(what)}{places} ({source['format']}), {when}."


def structure(station: Document, subject: str = "It") -> str:
    """What was found inside, or why nothing was."""
    model = station["model"]
    if not model["servers"] or not model["service_seconds"]:
        return f"{'' if subject == 'It' else f'{subject}: '}{station['reason']}"
    queues = f" behind {model['queues']:,} queues" if model["queues"] > 1 else ""
    sharing = " shared among all requests at once" if model["discipline"] == "ps" else ""
    low, high = model["servers_low"], model["servers_high"]
    doubt = "" if low == high else f" (perhaps {low:,} {f'to {high:,}' if high else 'or more'})"
    return (
        f"{subject} behaves as {counted(model['servers'], 'server')}{doubt}{queues}{sharing}, taking "
        f"{format_seconds(model['service_seconds'])} a request ({model['kind']})."
    )


def confidence(station: Document) -> str:
    """How the model did on data that it had not seen, and which assumptions fail."""
    if station["model"]["capacity"] is None:
        return ""
    failed = sum(check["holds"] is False for check in station["checks"])
    caution = f" The data breaks {failed} of its {len(station['checks'])} assumptions." if failed else ""
    test = station["backtest"]
    if test is None:
        return f"The model has no backtest, so it is untested.{caution}"
    error = test["errors"]["model"]
    if error is None and station["overloaded"]:
        return f"Fitted to the quieter intervals alone, the model foresaw this overload.{caution}"
    if error is None:
        return f"Do not rely on the model: in a backtest it foresaw an overload that did not come.{caution}"
    miss = f"was {share(abs(error))} too {'high' if error > 0 else 'low'}"
    if abs(error) > _ROUGH:
        return f"Treat the model as rough: its backtest on the busiest intervals {miss}.{caution}"
    if station["model"]["capacity_high"] is None:
        return f"The backtest {miss}, but the model cannot vouch for loads past the peak.{caution}"
    if test["test_rate"] < _SAME_LOAD * test["train_rate"]:
        return f"The load hardly varied, so the backtest, which {miss}, says little about more.{caution}"
    grade = "well" if abs(error) <= _CLOSE else "fairly well"
    return f"The model tests {grade}: fitted to the quieter intervals, it {miss} for the busiest.{caution}"


def findings(document: Document) -> list[str]:
    """The sentences under the headline."""
    station, several = focus(document), len(document["stations"]) > 1
    inside = structure(station, f"Station {station['name']}" if several else "It")
    return [each for each in (what_was_read(document), inside, since(station), confidence(station)) if each]


def since(station: Document) -> str:
    if not (change := station["change"]):
        return ""
    return f"The model describes the time since a {change['kind']} at {moment(change['time'])}."


def requests_rate(rate: float | None) -> str:
    number, _, unit = format_rate(rate or 0.0).partition("/")
    period = {"s": "a second", "min": "a minute", "h": "an hour"}[unit]
    return f"{number} {'request' if number == '1' else 'requests'} {period}"


def share(part: float | None) -> str:
    """Whole percents, except where rounding would say none or all."""
    if part is None:
        return "-"
    if 0 < part < 0.001:
        return "<0.1%"
    return f"{part:.1%}" if 0 < part < 0.01 or 0.99 < part < 1 else f"{part:,.0%}"


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def moment(instant: str) -> str:
    return f"{instant[:10]} {instant[11:19]} UTC"


def period(start: str, end: str) -> str:
    if start[:19] == end[:19]:
        return moment(start)
    return f"{moment(start)[:-4]} to {moment(end)[11 if start[:10] == end[:10] else 0 :]}"


def _overload(model: Document, place: str) -> str:
    said = f"This system was overloaded{place}: requests came faster than it could finish them."
    if model["capacity"] is None:
        return f"{said} It needs more servers or less load; the data does not show how much."
    return (
        f"{said} It saturates at about {requests_rate(model['capacity'])}, and needs more servers or less "
        "load."
    )


def _next_bottleneck(document: Document) -> str:
    name = document["system"]["next_bottleneck"]
    rate = next((each["entry_capacity"] for each in document["stations"] if each["name"] == name), None)
    if name is None:
        return "No other station shows a limit."
    return f"Next to fill is {name}{f', at {format_rate(rate)}' if rate else ''}."


def some(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
