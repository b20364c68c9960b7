"""The document of `analyze` as text: a screen with the answer in plain words, then the figures behind it."""

import textwrap
from collections.abc import Sequence

from collectors.text import printable
from opanalysis.pipeline.analysis_schema import AnalysisDocument, StationDocument, StationRow
from opanalysis.pipeline.load_curve import LoadCurve
from opanalysis.report import analysis_sentences as sentences
from opanalysis.report import analysis_tables as tables
from opanalysis.report import first_screen
from opanalysis.report.calc_format import WIDTH, wrapped
from opanalysis.report.phrases import cells, share, with_interval
from opanalysis.report.terminal import fitted, label
from opanalysis.report.terminal_plot import load_plot
from opanalysis.report.whatif_text import target_verdict
from opanalysis.units import format_rate, format_seconds
from opanalysis.whatif.whatif_schema import Outcome

_MOST_INTERVALS, _MOST_GROUPS, _MOST_ASKED_GROUPS, _MOST_STATIONS = 3, 4, 20, 6
_LABEL_WIDTH = 10


def analysis_text(
    document: AnalysisDocument,
    curve: LoadCurve,
    next_step: first_screen.Row | None = None,
    by: str | None = None,
) -> str:
    judged = document.slo and target_verdict(document.slo, document.scenarios, document.load_test)
    stations, deciding = document.stations, document.focus
    # Among counters the first station is only the first in the file.
    shown = stations[0] if stations[0].source == "requests" else deciding
    of = f" of {label(shown.name, 24)}" if len(stations) > 1 else ""
    parts = [
        wrapped(sentences.headline(document)),
        wrapped(f"{judged} {sentences.first_only(document)}") if judged else "",
        "\n".join(map(_row, first_screen.rows(document, curve.advice, next_step))),
        load_plot(curve, "" if document.system.bottleneck else of),
        _curve(curve.scenarios),
        wrapped(sentences.notation(deciding.model)),
        _stations(document.station_rows) if len(stations) > 1 else "",
        _laws(shown, of),
        _intervals(shown) if len(stations) == 1 else "",
        *_flows([shown, *(each for each in stations if each is not shown)], by),
        _backtest(deciding),
        "\n".join(wrapped(f"Assumed: {each}") for each in document.input.assumptions),
    ]
    return "\n\n".join(filter(None, parts))


def _row(row: first_screen.Row) -> str:
    """A command stays on one line, however long, so that it can be copied."""
    indent = " " * _LABEL_WIDTH
    lines = textwrap.wrap(
        printable(row.text),
        WIDTH,
        initial_indent=row.label.ljust(_LABEL_WIDTH),
        subsequent_indent=indent,
        break_on_hyphens=False,
    )
    return "\n".join([*lines, *([indent + printable(row.code)] if row.code else [])])


def _curve(scenarios: Sequence[Outcome]) -> str:
    times = [each.response_seconds for each in scenarios]
    if not any(times):
        return ""
    means = [
        with_interval(time.mean) if time else "overload" if each.stable is False else "unknown"
        for each, time in zip(scenarios, times, strict=True)
    ]
    columns = {
        "predicted at": [
            f"{format_rate(each.rate or 0.0)}{' (peak)' if each.load == 1 else ''}" for each in scenarios
        ],
        "busy": cells((each.utilization for each in scenarios), share),
        "p95": cells(
            (p95.value if (p95 := each.response("p95")) else None for each in scenarios), format_seconds
        ),
        "mean (90% interval)": means,
    }
    table = fitted(columns, spare=("p95",), left=("predicted at", "mean (90% interval)"))
    return f"{table}\n(95% of requests take less than p95)" if "p95" in table else table


def _laws(station: StationDocument, of: str) -> str:
    names, values, bases = tables.laws(station).values()
    columns = {f"overall{of}": names, "": values, "basis": bases}
    table = fitted(columns, left=(f"overall{of}", "basis"))
    return "\n".join([table, *(f"({law})" for name, law in tables.LAWS.items() if name in names)])


def _intervals(station: StationDocument) -> str:
    count = len(station.intervals)
    if count < 2:
        return ""
    table = fitted(tables.intervals(station, _MOST_INTERVALS), spare=("p95",), left=("from (UTC)",))
    width = format_seconds(station.interval_seconds)
    more = f"\n(from the quietest to the busiest of {count:,} intervals of {width}; --csv writes all)"
    return table + (more if count > _MOST_INTERVALS else "")


def _stations(stations: Sequence[StationRow]) -> str:
    columns = tables.stations(stations[:_MOST_STATIONS])
    columns["station"] = [label(name, 18) for name in columns["station"]]
    table = fitted(columns, spare=("mean", "throughput", "visits"), left=("station",))
    basis = "* fitted, for requests at the entry point" if columns["visits"] else "* fitted"
    notes = [basis] if "*" in table.partition("\n")[0] else []
    if len(stations) > _MOST_STATIONS:
        notes.append(f"{len(stations) - _MOST_STATIONS:,} more are in --json")
    return table + (f"\n({'; '.join(notes)})" if notes else "")


def _flows(stations: Sequence[StationDocument], by: str | None) -> list[str]:
    if by:
        named = len(stations) > 1
        return [_flow(each, by, _MOST_ASKED_GROUPS, named) for each in stations if each.groups(by)]
    kinds = [kind for kind in ("route", "backend") if len(stations[0].groups(kind)) > 1]
    return [_flow(stations[0], kind, _MOST_GROUPS - len(kinds) + 1, named=False) for kind in kinds]


def _flow(station: StationDocument, by: str, most: int, named: bool) -> str:
    rows = station.groups(by)
    title = f"{by} at {label(station.name, 16)}" if named else by
    columns = tables.flows(rows[:most], title)
    columns[title] = [label(name, 28) for name in columns[title]]
    more = f"\n({len(rows) - most:,} more, with less demand, are in --json)" if len(rows) > most else ""
    return fitted(columns, spare=("p95", "throughput"), left=(title, "basis")) + more


def _backtest(station: StationDocument) -> str:
    if not (test := station.backtest):
        return ""
    errors = ", ".join(f"{name} {error}" for name, error in tables.backtest_errors(test).items())
    return f"{wrapped(f'Backtest: {tables.backtest_setting(test)}.')}\n{wrapped(f'Errors: {errors}.')}"
