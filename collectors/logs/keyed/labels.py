"""Columns of text to routes, backends, statuses and outcomes."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from collectors.logs import labelling
from collectors.logs.keyed.schema import UNSET
from collectors.tables import Labels, Outcome, Requests

LABELS = ("route", "backend", "status", "host", "method", "ok")
_REQUEST_LINE = re.compile(r"[A-Z]+ ([^ ]*/[^ ]*)(?: HTTP/[^ ]+)?")
_WHOLE = re.compile(r"(-?\d+)[.,]0+")
_FAILURES = frozenset({"false", "ko", "error", "failed", "failure", "fail"})
_STATUS_WORDS = {  # matched without case or punctuation
    "timeout|timedout|deadlineexceeded": Outcome.TIMED_OUT,
    "^(rejected|blocked|dropped|throttled|resourceexhausted)$": Outcome.REJECTED,
    "^(abandoned|hang|cancell?ed)$": Outcome.ABANDONED,
    f"^({'|'.join(_FAILURES)}|unavailable|internal|dataloss|unimplemented)$": Outcome.FAILED,
}
_NUMERIC_IDS = r"/(?:[0-9]+|[0-9a-f]{8}-[0-9a-f]{4}-[0-9a-f-]{22}|[0-9a-f]{24,64})(/|$|\.| )"
_MANY = 200  # different paths, past which Polars merges the plainest ids before Python sees them


def labels_of(column: pl.Series) -> Labels:
    column = column.cast(pl.String)
    names = column.drop_nulls().unique(maintain_order=True)
    codes = column.cast(pl.Enum(names)).to_physical().cast(pl.Int32).fill_null(-1)
    return Labels(codes.to_numpy(), tuple(names.to_list()))


def in_use(labels: Labels, *kept: str) -> Labels:
    """Without the names that no row has."""
    used = {*kept, *(name for name, count in zip(labels.names, labels.counts(), strict=True) if count)}
    return labelling.renamed(labels, lambda name: name if name in used else None)


def describe(requests: Requests, columns: Mapping[str, Labels], grpc: bool = False) -> Requests:
    """Add whichever of route, backend, status, host, method and ok the columns hold."""
    status, backend, method, ok = (
        labelling.capped(labelling.renamed(columns[role], tidy)) if role in columns else None
        for role, tidy in (("status", _plain), ("backend", _last_tried), ("method", _plain), ("ok", _plain))
    )
    outcome = None
    if status is not None:
        outcome = labelling.outcomes(status, method)
        for code, name in enumerate(status.names):
            if (meaning := _meaning_of(name, status.names, grpc)) is not None:
                outcome[status.codes == code] = meaning
    if ok is not None:
        failed = np.array([*(name.lower() in _FAILURES for name in ok.names), False])[ok.codes]
        outcome = np.zeros(len(requests), np.uint8) if outcome is None else outcome
        outcome[failed & (outcome == Outcome.SERVED)] = Outcome.FAILED
    route = labelling.capped(labelling.renamed(columns["route"], route_named)) if "route" in columns else None
    host = (
        labelling.capped(labelling.renamed(columns["host"], labelling.host_of)) if "host" in columns else None
    )
    return replace(requests, virtual_host=host, route=route, backend=backend, status=status, outcome=outcome)


def _meaning_of(status: str, others: tuple[str, ...], grpc: bool) -> Outcome | None:
    """Of a status that is not HTTP's."""
    if not status.isdecimal():
        plain = re.sub(r"[\W_]", "", status.lower())
        return next((outcome for words, outcome in _STATUS_WORDS.items() if re.search(words, plain)), None)
    if grpc and len(status) < 3:
        return labelling.GRPC_OUTCOMES.get(status, Outcome.SERVED)
    # Among small codes, such as a program's exit status, 0 is success.
    return Outcome.SERVED if status == "0" and all(len(other) < 3 for other in others) else None


def paths_of(column: pl.Series) -> Labels:
    column = column.cast(pl.String)
    if column.head(5 * _MANY).n_unique() > _MANY:
        column = column.str.replace(r"(/[^? ]*)\?\S*", "$1").str.replace(_NUMERIC_IDS, "/0$1")
    return labels_of(column)


def route_named(text: str) -> str | None:
    """A name that is no path, such as a test step's, keeps its numbers."""
    line = _REQUEST_LINE.fullmatch(text)
    text = (line[1] if line else text).strip()
    return labelling.route_of(text).rstrip() if "/" in text else _plain(text)


def _plain(text: str) -> str | None:
    text = text.strip()[: labelling.MAX_LABEL_LENGTH]
    whole = _WHOLE.fullmatch(text)
    return whole[1] if whole else None if text in UNSET else text


def _last_tried(text: str) -> str | None:
    return _plain(text.rsplit(", ", 1)[-1].rsplit(" : ", 1)[-1])
