"""Spans of distributed traces, whichever tracer exported them."""

import hashlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from collectors.errors import InputError
from collectors.logs import labelling
from collectors.logs.block import DUPLICATE, UNRECOGNISED
from collectors.logs.format import Document
from collectors.logs.keyed.json_document import values_in
from collectors.logs.keyed.schema import Rows
from collectors.report import ReadReport
from collectors.streams import Stream
from collectors.tables import Clock, Labels, Outcome, Requests

ENTRY = "all"  # the station of the root spans
_SERVING_KINDS = ("server", "consumer", "2", "5")  # the numbers are OTLP's
_INNER_KINDS = ("client", "internal", "producer", "1", "3", "4")
MAX_SPANS = 2_000_000  # a parent may come anywhere in a file, so all are held
_MOST_UNTIMED = 100  # spans above one another; more is a loop
_COLUMNS = np.dtype(
    [(name, np.uint64) for name in ("trace", "id", "parent", "whole")]
    + [("start", np.float64), ("duration", np.float64), ("failed", np.bool_)]
    + [(name, np.bool_) for name in ("serves", "inner", "shared")]
    + [(name, np.int32) for name in ("service", "name", "status")]
)


class Span(NamedTuple):
    trace: Any
    id: Any
    parent: Any
    service: Any
    name: Any
    start: float  # seconds; NaN if absent
    duration: float
    failed: bool = False
    status: Any = None
    sampled: bool = False  # the tracer says that it kept only a part of the traces
    kind: Any = None  # server, client, internal and so on, in any tracer's spelling
    shared: bool = False  # the server's half of a span whose client's half has the same id


def objects(value: Any, *keys: str) -> list[dict[str, Any]]:
    """The objects in the first of these keys that holds a list."""
    found = (value.get(key) for key in keys) if isinstance(value, dict) else ()
    items: list[Any] = next((items for items in found if isinstance(items, list)), [])
    return [item for item in items if isinstance(item, dict)]


def inside(value: Any, *path: str) -> Any:
    for key in path:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def count_of(text: Any) -> float:
    """An exact integer where it is one, so that nanoseconds can be subtracted; otherwise a float or NaN."""
    if not isinstance(text, str) or len(text) > 30:
        return np.nan
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        return np.nan


class Traces(Document):
    def __init__(self, spans_in: Callable[[dict[str, Any]], Iterator[Span]]) -> None:
        self._spans_in = spans_in

    def read(self, stream: Stream, report: ReadReport) -> Iterator[Requests]:
        import polars as pl

        from collectors.logs.keyed.keyed_parser import account
        from collectors.logs.keyed.labels import in_use
        from collectors.numbers.number_columns import resolution

        texts: dict[str, int] = {ENTRY: 0}
        spans = np.fromiter(self._rows(stream, report, texts), _COLUMNS)
        names = tuple(texts)
        roots, visits = _roots_and_visits(spans)
        stations = np.where(roots, 0, np.where(visits, spans["service"], -1))  # an inner span visits none
        start, duration = spans["start"].copy(), spans["duration"].copy()
        requests = Requests(
            start,
            duration,
            Clock(min(resolution(start), 1.0), min(resolution(duration), 1e-3), "both"),
            trace=spans["trace"].copy(),
            outcome=np.where(spans["failed"], Outcome.FAILED, Outcome.SERVED).astype(np.uint8),
            route=labelling.capped(in_use(labelling.renamed(Labels(spans["name"], names), _route))),
            status=labelling.capped(in_use(Labels(spans["status"], names))),
            station=in_use(Labels(stations, names), ENTRY),
        )
        rows = Rows(requests, pl.DataFrame(), report)
        first = np.zeros(len(spans), dtype=bool)
        first[np.unique(spans["whole"], return_index=True)[1]] = True
        rows.skip(DUPLICATE, ~first & np.isfinite(requests.end))
        report.show_duration("each span's, from its start to its end")
        report.assume(
            f"Root spans are the station {ENTRY!r}, and a span that enters a service is a visit to it. "
            "The service's own client and internal spans are part of that visit's time."
        )
        report.warn("Traces are often sampled. If these are, the real rates are higher: give --sample-rate.")
        yield account(rows, stream.name, report)

    def _rows(self, stream: Stream, report: ReadReport, texts: dict[str, int]) -> Iterator[tuple[Any, ...]]:
        def code(text: Any) -> int:
            if not isinstance(text, str) or not text:
                return -1
            return texts.setdefault(
                text[: labelling.MAX_LABEL_LENGTH].encode(errors="replace").decode(), len(texts)
            )

        count = 0
        for value in values_in(stream, report):
            if not isinstance(value, dict):
                report.lines_read += 1
                report.skip(UNRECOGNISED, stream.name, count + 1)
                continue
            for span in self._spans_in(value):
                if (count := count + 1) > MAX_SPANS:
                    raise InputError(f"{stream.name} has more than {MAX_SPANS:,} spans. Split it by time.")
                report.sampled |= span.sampled
                kind = str(span.kind).lower().removeprefix("span_kind_")
                yield (
                    _hash(span.trace),
                    _hash(span.trace, span.id),
                    _hash(span.trace, span.parent) if span.parent else 0,
                    _hash(*span[:7], span.shared),
                    span.start,
                    span.duration,
                    span.failed,
                    kind in _SERVING_KINDS,
                    kind in _INNER_KINDS,
                    span.shared,
                    code(span.service if isinstance(span.service, str) and span.service else "unknown"),
                    code(span.name),
                    code(span.status),
                )


def _hash(*parts: Any) -> int:
    return int.from_bytes(hashlib.blake2b(ascii(parts).encode(), digest_size=8).digest()) or 1


def _roots_and_visits(spans: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which spans begin a request to the whole system, and which a visit to one service."""
    above = _timed_parents(spans)
    parent, top = spans[above], above < 0
    # A client or internal span whose parent was not exported is a piece of some request.
    piece = spans["inner"] & (spans["parent"] != 0) & spans["serves"][top].any()
    enters = (spans["service"] != parent["service"]) | (spans["serves"] & ~parent["serves"])
    return top & ~piece, ~top & enters


def _timed_parents(spans: np.ndarray) -> np.ndarray:
    """The row of the nearest timed span above each, or -1."""
    if not len(spans):
        return np.empty(0, np.intp)
    timed = np.isfinite(spans["start"] + spans["duration"])

    def rows_of(ids: np.ndarray, worse: np.ndarray) -> np.ndarray:
        order = np.lexsort((worse, ~timed, spans["id"]))
        rows = order[np.minimum(np.searchsorted(spans["id"][order], ids), len(order) - 1)]
        return np.where(spans["id"][rows] == ids, rows, -1)

    # The children of a shared span hang from its server's half, and that from the client's.
    parents = np.where(spans["parent"] == spans["id"], -1, rows_of(spans["parent"], ~spans["shared"]))
    halves = rows_of(spans["id"], spans["shared"])
    parents = np.where(spans["shared"] & ~spans["shared"][halves], halves, parents)
    above = parents.copy()
    for _ in range(_MOST_UNTIMED):
        untimed = (above >= 0) & ~timed[above]
        if not untimed.any():
            break
        above[untimed] = parents[above[untimed]]
    return np.where(timed[above], above, -1)


def _route(name: str) -> str:
    verb, slash, path = name.partition("/")
    return verb + labelling.route_of(slash + path) if slash else name
