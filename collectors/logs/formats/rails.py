"""The default Rails log, in which a request runs from a Started line to a Completed line."""

import re
from collections import deque
from typing import NamedTuple

import numpy as np

from collectors.logs import labelling
from collectors.logs.block import NOT_A_REQUEST, Block
from collectors.logs.format import Format, Parser, Sample, register
from collectors.tables import Clock, Labels, Requests
from collectors.timestamps import Calendar

UNPAIRED = "no Started line"
_STARTED = re.compile(r'Started [A-Z]+ "(?P<path>.*)" for \S* at (?P<time>.{19,40})')
_COMPLETED = re.compile(r"Completed (?P<status>\d{3})?[^()]{0,60}? in (?P<millis>\d{1,12}(?:\.\d+)?)ms")
_LOGGER = re.compile(r"[A-Z], \[\S+:(?P<second>\d\d\.\d+) +#(?P<pid>\d+)\] +[A-Z]+ -- [^:]*: ")
_TAGS = re.compile(r"\[[^]]*\]|\b(?:web|worker)\.\d+\b")
_NEVER_COMPLETED = re.compile(r"ActionController::RoutingError|\[WebSocket\]")
_MOST_OPEN = 10_000
_MOST_UNTAGGED = 64


class _Begun(NamedTuple):
    start: float
    path: str
    precise: bool


class Rails(Parser):
    independent = False

    def __init__(self, sample: Sample) -> None:
        self._calendar = Calendar(sample.source, sample.options, sample.report)
        self._open: dict[str, deque[_Begun]] = {}  # by process and tags
        self._overlaps = 0
        sample.report.show_duration("`Completed ... in`, milliseconds")
        sample.report.assume(
            "Rails times a request from its controller on, so the wait for a thread is not seen."
        )

    def parse(self, block: Block) -> Requests:
        done, lines, others = [], [], []
        for at, line in enumerate(block.lines):
            if "Completed " in line and (completed := _COMPLETED.search(line)):
                if begun := self._close(_owner(line[: completed.start()])):
                    done.append((begun, completed))
                    lines.append(at)
                else:
                    block.skip(UNPAIRED, [at])
            elif "Started " in line and (started := _STARTED.search(line[:10_000])):
                self._begin(line[: started.start()], started)
            else:
                others.append(at)
                if failed := _NEVER_COMPLETED.search(line):
                    self._close(_owner(line[: failed.start()]), newest=True)
        block.skip(NOT_A_REQUEST, others)
        if self._overlaps > 2:
            block.report.warn(
                "Requests overlap and have no tags, so each is paired with the oldest unfinished one, and "
                "routes may be mixed up. Set config.log_tags = [:request_id]."
            )
        status = Labels.of(completed["status"] for _, completed in done)
        requests = Requests(
            np.array([begun.start for begun, _ in done]),
            np.array([float(completed["millis"]) / 1000 for _, completed in done]),
            Clock(0.001 if all(begun.precise for begun, _ in done) else 1.0, 0.001, "start"),
            route=labelling.routes(Labels.of(begun.path for begun, _ in done)),
            status=status,
            outcome=labelling.outcomes(status),
        )
        return block.keep_valid(requests, lines)

    def _begin(self, prefix: str, started: re.Match[str]) -> None:
        (start,) = self._calendar.place([started["time"].strip()])
        if logger := _LOGGER.search(prefix):
            start += (float(logger["second"]) - start) % 60  # the logger's stamp is finer, but has no zone
        waiting = self._open.setdefault(_owner(prefix), deque(maxlen=_MOST_UNTAGGED))
        # A request that died without a Completed line would shift every later pair.
        while waiting and (
            start - waiting[0].start > 60 or (not self._overlaps and start - waiting[0].start > 5)
        ):
            waiting.popleft()
        waiting.append(_Begun(start, started["path"], logger is not None))
        if len(self._open) > _MOST_OPEN:
            del self._open[next(iter(self._open))]

    def _close(self, owner: str, newest: bool = False) -> _Begun | None:
        waiting = self._open.get(owner)
        if not waiting:
            return None
        self._overlaps += len(waiting) > 1 and not newest
        if len(waiting) == 1:
            del self._open[owner]
        return waiting.pop() if newest else waiting.popleft()


def _owner(prefix: str) -> str:
    logger = _LOGGER.search(prefix)
    tags = _TAGS.findall(prefix[logger.end() :] if logger else prefix[:500])
    return " ".join([logger["pid"] if logger else "", *(tag for tag in tags if tag.count(":") < 2)])


def _recognise(sample: Sample) -> float:
    return float(any("Started " in line and _STARTED.search(line[:10_000]) for line in sample.lines))


register(
    Format(
        "rails",
        "Ruby on Rails",
        "config.log_tags = [:request_id] and config.log_formatter = ::Logger::Formatter.new",
        _recognise,
        Rails,
        rank=70,
    )
)
