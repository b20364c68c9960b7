"""The answer of `analyze` under its headline, as labelled rows that the terminal and the page share."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from opanalysis.pipeline.analysis_schema import AnalysisDocument, EpisodeDocument, StationDocument
from opanalysis.pipeline.outlook import Advice
from opanalysis.report import analysis_sentences as sentences
from opanalysis.report.load_test_text import knee_sentences
from opanalysis.report.phrases import counted, moment, period, share
from opanalysis.report.sizing_text import advice_sentence
from opanalysis.report.whatif_text import said_by_verdict
from opanalysis.units import format_rate
from opanalysis.whatif.whatif_schema import NoticeDocument

# The kind of episode that each of these notices tells of.
_EPISODE_NOTICES = {
    "outage": "outage",
    "slowdown": "slowdown",
    "more_episodes": None,
    "deploy": "deploy",
    "rollout": "deploy",
    "resize": "resize",
}
_ANSWER_NOTICES = ("not_backtested", "capacity_unknown", "overloaded", "saturated_by_its_clients")
_MOST_POOLS = 4


class Row(NamedTuple):
    label: str
    text: str
    code: str = ""  # something to run, which follows the text


def rows(document: AnalysisDocument, advice: Advice | None = None, next_step: Row | None = None) -> list[Row]:
    """`next_step` is for a system with a known limit. Without one, the next step is to find it."""
    station, test = document.focus, document.load_test
    remedy = station.remedy if document.shows_a_rate else None
    found = [
        Row("Knee", "" if test and test.closed else knee_sentences(test)),
        Row("Evidence", sentences.evidence(station, len(document.stations) > 1)),
        Row("Trust", sentences.confidence(station)),
        Row("Replicas", _replicas(document)),
        Row("Pools", " ".join(filter(None, [_pools(station), advice_sentence(advice) if advice else ""]))),
        *_events(document),
        Row("Data", sentences.what_was_read(document)),
        next_step if station.model.capacity else Row("Next", remedy or ""),
    ]
    return [row for row in found if row and row.text]


def other_notices(
    document: AnalysisDocument, notices: Sequence[NoticeDocument] | None = None
) -> list[NoticeDocument]:
    """Those of the document's notices, or of `notices`, that the headline and the rows have not said."""
    station = document.focus
    said = {*_EPISODE_NOTICES, "replicas_varied", "separate_pools"}
    said.update(said_by_verdict(document.slo, document.scenarios, document.load_test))
    own = {*_ANSWER_NOTICES, *([station.reason_code] * sentences.gives_reason(station))}
    own.update(["collapsed"] if document.load_test and document.load_test.collapsed else [])
    places = (station.name, station.model.first_full_pool)
    return [
        each
        for each in (document.notices if notices is None else notices)
        if each.code not in said and not (each.code in own and each.station in places)
    ]


def _told(document: AnalysisDocument, codes: Collection[str]) -> list[NoticeDocument]:
    return [each for each in document.notices if each.code in codes]


def _events(document: AnalysisDocument) -> list[Row]:
    """A row for each, under one label. A kind that no notice tells of is given by its latest."""
    told = _told(document, _EPISODE_NOTICES)
    kinds = {_EPISODE_NOTICES[each.code] for each in told}
    untold: dict[str, list[EpisodeDocument]] = {}
    for each in document.episodes:
        if each.kind not in kinds:
            untold.setdefault(each.kind, []).append(each)
    said = [each.text for each in told]
    said += [_latest(alike, len(document.stations) > 1) for alike in untold.values()]
    return [Row("" if at else "Events", text) for at, text in enumerate(said)]


def _latest(alike: Sequence[EpisodeDocument], several: bool) -> str:
    last = alike[-1]
    if last.end is None:
        when = f"from {moment(last.start)} to the end of the data"
    else:
        when = f"{'at' if last.start[:19] == last.end[:19] else 'from'} {period(last.start, last.end)}"
    place = last.pool or (last.station if several else "")
    where = f" at {place}" if place else ""
    if len(alike) > 1:
        return f"There were {counted(len(alike), last.kind)}, the last{where} {when}."
    return f"There was {'an' if last.kind.startswith('o') else 'a'} {last.kind}{where} {when}."


def _replicas(document: AnalysisDocument) -> str:
    model = document.focus.model
    said = [each.text for each in _told(document, {"replicas_varied"})]
    if model.replicas_now and model.replicas_now != model.replicas:
        said.append(f"The data ends with {model.replicas_now:,}.")
    if model.capacity_per_replica and (said or model.replicas != 1) and not document.focus.pools:
        said.insert(0, f"Each replica can take about {format_rate(model.capacity_per_replica)}.")
    return " ".join(said)


def _pools(station: StationDocument) -> str:
    if not station.pools:
        return ""
    said = [
        f"The requests go to {len(station.pools):,} separate pools, and servers in one do not help another."
    ]
    for pool in station.pools[:_MOST_POOLS]:
        if pool.total_capacity is None:
            said.append(f"Pool {pool.name} shows no limit.")
        else:
            busy, total = share(pool.model.utilization), format_rate(pool.total_capacity)
            said.append(f"Pool {pool.name} was {busy} busy, and fills at a total of {total}.")
    return " ".join(said)
