"""Putting one station's files together: rotated files follow each other, and hosts overlap."""

import re
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Self

import numpy as np

from collectors.report import ReadReport
from opanalysis.laws.measurements import Measurements
from opanalysis.laws.timeline import Coverage

_READABLE = 24  # characters of a host's name
_STRAGGLERS = 0.001  # of a file's requests, at each end; an old worker logs a few more after a rotation
_TOGETHER = 30.0  # seconds for which two files must overlap otherwise, to be two replicas'
# Any host may have its own backends under a name, a socket or a loopback address.
_ROUTABLE = re.compile(r"(?!127\.|0\.)[\d.]{7,15}:\d+|\[(?!::1?\])[\da-f:]+\]:\d+")


def mostly_overlap(one: Measurements, other: Measurements) -> bool:
    return _mostly_overlap(_covered(one), _covered(other))


def _covered(station: Measurements) -> Coverage:
    intervals = station.intervals
    return intervals.coverage or Coverage(intervals.start, intervals.start + intervals.width)


def _mostly_overlap(one: Coverage, other: Coverage) -> bool:
    return bool(one.within(other.begins, other.ends).sum() > min(one.seconds, other.seconds) / 2)


@dataclass(frozen=True)
class _File:
    covered: Coverage
    begin: float  # of all but its stragglers
    end: float

    @classmethod
    def of(cls, part: Measurements) -> Self:
        cells = part.timeline.cells
        if not cells["count"].any():
            return cls(_covered(part), 0.0, 0.0)
        ends = [_STRAGGLERS, 1 - _STRAGGLERS]
        first, last = np.quantile(cells.keys, ends, weights=cells["count"], method="inverted_cdf")
        return cls(_covered(part), (first + 1) * part.timeline.width, last * part.timeline.width)

    def is_beside(self, other: "_File") -> bool:
        begin, end = np.array([max(self.begin, other.begin)]), np.array([min(self.end, other.end)])
        together = min(each.covered.within(begin, np.maximum(begin, end))[0] for each in (self, other))
        return together > _TOGETHER or _mostly_overlap(self.covered, other.covered)


@dataclass
class _Host:
    path: str
    measurements: Measurements
    files: list[_File] = field(default_factory=list)


class Hosts:
    """Merges each file as it comes, so that memory follows the hosts and not the files."""

    def __init__(self, shared_queue: bool) -> None:
        self._shared_queue = shared_queue
        self._hosts: list[_Host] = []

    def add(self, path: str, part: Measurements) -> None:
        file = _File.of(part)
        for host in self._hosts:
            if self._shared_queue or not any(map(file.is_beside, host.files)):
                host.measurements.merge(part)
                host.files.append(file)
                return
        self._hosts.append(_Host(path, part, [file]))

    def whole(self, name: str, report: ReadReport) -> Measurements:
        if len(self._hosts) == 1:
            station = self._hosts[0].measurements
            station.name = name
            return station
        proxies = self._share_backends()
        report.assume(
            f"Files that overlap in time come from {len(self._hosts)} proxies before the same backends."
            if proxies
            else f"Files that overlap in time come from {len(self._hosts)} hosts, each with its own queue. "
            "If they share one, add --shared-queue."
        )
        totals = [(h.measurements.completions, h.measurements.timeline.first) for h in self._hosts]
        if len(np.unique(totals, axis=0)) < len(totals):
            report.warn("Two of the files look like copies of each other, and both were counted.")
        station = Measurements(name, self._hosts[0].measurements.options)
        for label, host in zip(_short_names([host.path for host in self._hosts]), self._hosts, strict=True):
            station.merge(host.measurements, host=None if proxies else label)
        return station

    def _share_backends(self) -> bool:
        """One address alone may be each host's own container."""
        groups = (host.measurements.groups.get("backend") for host in self._hosts)
        named = [set(filter(_ROUTABLE.fullmatch, each.codes)) if each else set() for each in groups]
        largest = max(named, key=len)
        return all(len({name.rpartition(":")[0] for name in own & largest}) > 1 for own in named)


def _short_names(paths: list[str]) -> list[str]:
    """The shortest ends of the paths that tell them apart."""
    for depth in (1, 2, 3):
        names = ["/".join(PurePath(path).parts[-depth:]) for path in paths]
        if len(set(names)) == len(names):
            return names if max(map(len, names)) <= _READABLE else _without_shared_words(names)
    return _without_shared_words(paths)


def _without_shared_words(names: list[str]) -> list[str]:
    words = [re.split(r"([^\w]|_)", name) for name in names]
    for end in (0, -1):
        while all(len(each) > 1 and each[end] == words[0][end] for each in words):
            for each in words[::-1]:
                each.pop(end)
    return ["".join(each) for each in words]
