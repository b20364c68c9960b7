"""The slow query log of MySQL, MariaDB and Percona Server."""

import math
import re
from dataclasses import dataclass

import numpy as np

from collectors.logs import labelling
from collectors.logs.block import NOT_A_REQUEST, Block, faults_of, without
from collectors.logs.databases.statements import SHAPE_CHARACTERS, ThresholdCheck, shape_of
from collectors.logs.format import Format, Parser, Sample, register
from collectors.report import ReadReport
from collectors.tables import Clock, Labels, Outcome, Requests
from collectors.timestamps import Calendar

_ADVICE = "slow_query_log = 1 and long_query_time = 0"
_QUERY_TIME = re.compile(r"# Query_time: (\d{1,12}(?:\.\d+)?)")
_TIME = re.compile(r"# Time: (.{0,30}?\d:\d\d:\d\d)(\.\d+)?(\S*)")
_SESSION = re.compile(r"\b(?:Id|Thread_id): +(\d+)")
_EPOCH = re.compile(r"SET (?:\w+=\d+,)*timestamp=(\d{1,12}(?:\.\d+)?)")
_ERROR = re.compile(r"\b(?:Errno|Last_errno): [1-9]")
_RATE_LIMIT = re.compile(r"Log_slow_rate_limit: (\d{1,9})")
_BANNER = re.compile(r"\S.{0,200}, Version: .*started with:|T(?:cp|CP) [Pp]ort: \d|Time\s+Id\s+Command")
_ADMINISTRATOR = "# administrator command: "


@dataclass
class _Entry:
    line: int = -1  # of its Query_time, if that is in this block
    duration: float = math.nan
    time: float = math.nan
    precise: bool = False  # `time` has microseconds
    epoch: float = math.nan
    session: str | None = None
    statement: str = ""
    failed: bool = False


class SlowLog(Parser):
    independent = False

    def __init__(self, sample: Sample) -> None:
        has_epochs = b"timestamp=" in sample.head
        self._calendar = Calendar(
            sample.source, sample.options, ReadReport() if has_epochs else sample.report
        )
        self._threshold = ThresholdCheck("long_query_time = 0")
        sample.report.show_duration("`Query_time`, seconds")
        self._entry = _Entry()
        self._time = math.nan  # old versions write it only when the second changes
        self._latest: dict[str | None, _Entry] = {}
        self._votes_for_start = 0.5 if b"QC_hit:" in sample.head else 0.0  # only MariaDB writes that

    def parse(self, block: Block) -> Requests:
        done: list[_Entry] = []
        others = []
        for at, line in enumerate(block.lines):
            entry = self._entry
            begun = not math.isnan(entry.duration)
            if line.startswith(("# Time:", "# User@Host:", "# Query_time:")) and begun:
                done.append(entry)
                entry = self._entry = _Entry()
            if line.startswith("#") and not line.startswith(_ADMINISTRATOR):
                self._read_header(entry, line, at, block)
            elif _BANNER.match(line):
                others.append(at)
            elif not begun:
                block.reject([] if entry.statement else [at])
            elif not entry.statement and (epoch := _EPOCH.match(line)):
                entry.epoch = float(epoch[1])
            elif len(entry.statement) < SHAPE_CHARACTERS and (entry.statement or not line.startswith("use ")):
                entry.statement += f"{line[:SHAPE_CHARACTERS]}\n"
        if self._entry.statement.endswith(";\n") and not math.isnan(self._entry.duration):
            done.append(self._entry)
            self._entry = _Entry(statement="(more of the last one may follow)")
        block.skip(NOT_A_REQUEST, others)
        requests = block.keep_valid(self._requests(done), [max(entry.line, 0) for entry in done])
        self._entry.line = -1
        self._threshold.see(requests.duration, block.report)
        return requests

    def finish(self, block: Block) -> Requests:
        requests = self._requests([self._entry])
        requests = without(requests, faults_of(requests))
        self._threshold.see(requests.duration, block.report)
        self._threshold.conclude(block.report)
        return requests

    def _read_header(self, entry: _Entry, line: str, at: int, block: Block) -> None:
        if found := _TIME.match(line):
            entry.time, entry.precise = (
                self._place(found[1] + found[3]) + float(found[2] or 0),
                bool(found[2]),
            )
            return
        if found := _QUERY_TIME.match(line):
            entry.line, entry.duration, entry.statement = at, float(found[1]), ""
        if found := _SESSION.search(line):
            entry.session = found[1]
        entry.failed |= "rrno: " in line and _ERROR.search(line) is not None
        if "Log_slow_rate" in line and (found := _RATE_LIMIT.search(line)) and int(found[1]) > 1:
            block.report.sampled = True
            block.report.warn(
                f"log_slow_rate_limit keeps one statement in {found[1]}. "
                f"Add --sample-rate {1 / int(found[1]):g}, or set it to 1."
            )

    def _place(self, text: str) -> float:
        return self._calendar.place([text])[0]

    def _weigh(self, entry: _Entry) -> None:
        """Versions differ in which end the epoch marks. A long statement shows it."""
        before = self._latest.get(entry.session)
        if len(self._latest) > 10_000:
            self._latest.clear()
        self._latest[entry.session] = entry
        # Zones differ by quarter hours, so what is left over is time that passed before `# Time`.
        self._votes_for_start += 1 <= (entry.time - entry.epoch) % 900 <= entry.duration + 1
        if before and entry.session:  # a session runs one statement at a time
            self._votes_for_start += entry.epoch - entry.duration < before.epoch - 1
            self._votes_for_start -= before.epoch + before.duration > entry.epoch + 1

    def _end(self, entry: _Entry) -> float:
        """Where `# Time` has whole seconds and no zone, the epoch beside it is surer."""
        self._time = self._time if math.isnan(entry.time) else entry.time
        if math.isnan(entry.epoch):
            return self._time
        if entry.precise:
            zone = (entry.time - entry.epoch - entry.duration * self._epoch_is_start) / 900
            return entry.time - (
                0 if abs(entry.time - entry.epoch) < entry.duration + 2 else round(zone) * 900
            )
        return entry.epoch + entry.duration * self._epoch_is_start

    @property
    def _epoch_is_start(self) -> bool:
        return self._votes_for_start > 0

    def _requests(self, entries: list[_Entry]) -> Requests:
        for entry in entries:
            self._weigh(entry)
        duration = np.array([entry.duration for entry in entries])
        precise = all(entry.precise or entry.epoch % 1 > 0 for entry in entries)
        starts = self._epoch_is_start and not any(entry.precise for entry in entries)
        return Requests(
            np.array([self._end(entry) for entry in entries]) - duration,
            duration,
            Clock(
                1e-6 if precise else 1.0, 1e-6 if (duration % 1).any() else 1.0, "start" if starts else "end"
            ),
            outcome=np.array([Outcome.FAILED * entry.failed for entry in entries], dtype=np.uint8),
            route=labelling.capped(Labels.of(_shape(entry.statement) for entry in entries)),
            backend=labelling.capped(Labels.of(entry.session for entry in entries)),
        )


def _shape(statement: str) -> str | None:
    return shape_of(statement.removeprefix(_ADMINISTRATOR))


def _recognise(sample: Sample) -> float:
    return float(any(map(_QUERY_TIME.match, sample.lines)))


register(Format("mysql-slow", "MySQL and MariaDB slow log", _ADVICE, _recognise, SlowLog, rank=90))
