"""JMeter's results, as CSV or XML."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from collectors.logs.block import DUPLICATE
from collectors.logs.format import Document, Format, Sample, register
from collectors.logs.keyed import Refiner, Rows, Schema, Table, register_schema
from collectors.logs.keyed.schema import Mask
from collectors.tables import Floats

_ADVICE = "jmeter -n -t plan.jmx -l results.jtl -Jjmeter.save.saveservice.subresults=false"
_FIRST = "timeStamp elapsed label responseCode responseMessage threadName dataType success"
# The columns that versions have added, by how many there are in all.
_LATER = {
    12: "bytes grpThreads allThreads",
    14: "failureMessage bytes grpThreads allThreads",
    16: "failureMessage bytes sentBytes grpThreads allThreads",
    17: "failureMessage bytes sentBytes grpThreads allThreads",
}
_SLACK = 0.0015  # seconds that rounding can account for
_ATTRIBUTES = {
    "timeStamp": "ts timeStamp",
    "elapsed": "t time",
    "label": "lb label",
    "responseCode": "rc responseCode",
    "threadName": "tn threadName",
    "success": "s success",
    "allThreads": "na",
    "SampleCount": "sc",
    "Hostname": "hn",
}


class Samples(Refiner):
    fields = ("threadName", "Hostname", "label", "responseMessage", "SampleCount")
    stateful = True

    def __init__(self) -> None:
        self._stamps_end: bool | None = None
        self._labels: set[str] = set()

    def refine(self, rows: Rows) -> None:
        threads = rows.frame.select("Hostname", "threadName").to_struct().hash().rank("dense").to_numpy()
        named = rows.frame["threadName"].is_not_null().to_numpy()
        timed = np.isfinite(rows.requests.end)
        parts, totals = self._parts(rows), rows.where("responseMessage", "^Number of samples in transaction")
        plain = timed & ~parts & ~totals
        if rows.requests.clock.marks == "start":
            self._settle_clock(rows, threads, plain & named)
        start, end = (
            _on_one_line(at, rows.requests.start, threads) for at in (rows.requests.start, rows.requests.end)
        )
        inner = np.sort(start[plain])
        totals = totals & (np.searchsorted(inner, end + _SLACK) > np.searchsorted(inner, start - _SLACK))
        rows.skip(DUPLICATE, parts | totals)
        if (parts | totals).any():
            rows.report.assume(
                "Transaction totals and sub-samples repeat other rows' time, and are left out."
            )
        if rows.where("SampleCount", r"^([2-9]|\d\d+)$").any():
            rows.report.sampled = True
            rows.report.warn(
                "Some rows sum several samples (JMeter's Statistical mode). Set mode=StrippedBatch."
            )

    def _parts(self, rows: Rows) -> Mask:
        """Redirects and embedded resources are named after their sample: Home-0, Home-1."""
        labels = set(rows.frame["label"].drop_nulls().unique())
        self._labels = labels | (self._labels if len(self._labels) < 10_000 else set())
        stems = {label: match[1] for label in labels if (match := re.fullmatch(r"(.*)-\d+", label))}
        parts = [label for label, stem in stems.items() if {stem, f"{stem}-0"} <= self._labels]
        return rows.frame["label"].is_in(parts).fill_null(False).to_numpy()

    def _settle_clock(self, rows: Rows, threads: np.ndarray, plain: Mask) -> None:
        """A thread makes one request at a time, so the right reading is the one with fewer overlaps."""
        requests = rows.requests
        if self._stamps_end is None and plain.sum() > len(np.unique(threads[plain])):
            stamps, duration = (
                _on_one_line(requests.start, requests.start, threads)[plain],
                requests.duration[plain],
            )
            slack = _SLACK + requests.clock.stamp_resolution
            as_start, as_end = (
                _overlaps(stamps, duration, slack),
                _overlaps(stamps - duration, duration, slack),
            )
            self._stamps_end = 2 * as_end < as_start
            if self._stamps_end:
                rows.report.assume(
                    "timeStamp is each sample's end: as its start, one thread's samples would overlap."
                )
        if self._stamps_end:
            clock = replace(requests.clock, marks="end")
            rows.requests = replace(requests, start=requests.start - requests.duration, clock=clock)


def _on_one_line(instants: Floats, starts: Floats, threads: np.ndarray) -> Floats:
    """Each thread's instants, moved so far apart that those of different threads never meet."""
    known = starts[np.isfinite(starts)]
    moved: Floats = instants - (np.median(known) if len(known) else 0.0) + threads * 1e7
    return moved


def _overlaps(start: Floats, duration: Floats, slack: float) -> int:
    order = np.lexsort((duration, start))
    return int((start[order][1:] < (start + duration)[order][:-1] - slack).sum())


def _columns(row: Sequence[str]) -> str | None:
    if len(row) >= 8 and row[1].isdecimal() and row[7].lower() in ("true", "false"):
        return f"{_FIRST} {_LATER.get(len(row), '')}"
    return None


_SCHEMA = Schema(
    signature="timeStamp elapsed label|responseCode threadName|success|allThreads",
    roles={
        "start": "timeStamp",
        "duration": "elapsed:ms",
        "route": "label",
        "status": "responseCode",
        "population": "allThreads",
        "ok": "success",
    },
    headerless=_columns,
    refiner=Samples,
)


def _recognise_xml(sample: Sample) -> float:
    return float(sample.head.lstrip().startswith(b"<") and b"<testResults" in sample.head)


def _open_xml(sample: Sample) -> Document:
    from collectors.logs.keyed.xml import Elements, XmlRecords

    # A <sample> with others inside is a transaction; what is inside an <httpSample> is part of it.
    elements = Elements("testResults", ("httpSample", "sample", "sampleResult"), "sample", _ATTRIBUTES)
    return XmlRecords(sample, elements, _SCHEMA)


register_schema("jmeter", "JMeter, as CSV", _ADVICE, _SCHEMA, Table)
register(Format("jmeter-xml", "JMeter, as XML", _ADVICE, _recognise_xml, _open_xml, rank=95))
