"""Putting one station's files together: rotated files follow each other, and hosts overlap."""

import re
from dataclasses import dataclass, field
from pathlib import PurePath

import numpy as np

from collectors.report import ReadReport
from opanalysis.laws.measurements import Measurements
from opanalysis.laws.timeline import Coverage

_READABLE = 24  # characters of a host's name


def mostly_overlap(one: Measurements, other: Measurements) -> bool:
    return _mostly_overlap(_covered(one), _covered(other))


def _covered(station: Measurements) -> Coverage:
    intervals = station.intervals
    return intervals.coverage or Coverage(intervals.start, intervals.start + intervals.width)


def _mostly_overlap(one: Coverage, other: Coverage) -> bool:
    return bool(one.within(other.begins, other.ends).sum() > min(one.seconds, other.seconds) / 2)


@dataclass
class _Host:
    path: str
    measurements: Measurements
    files: list[Coverage] = field(default_factory=list)


class Hosts:
    """Merges each file as it comes, so that memory follows the hosts and not the files."""

    def __init__(self, shared_queue: bool) -> None:
        self._shared_queue = shared_queue
        self._hosts: list[_Host] = []

    def add(self, path: str, part: Measurements) -> None:
        covered = _covered(part)
        for host in self._hosts:
            if self._shared_queue or not any(_mostly_overlap(covered, file) for file in host.files):
                host.measurements.merge(part)
                host.files.append(covered)
                return
        self._hosts.append(_Host(path, part, [covered]))

    def whole(self, name: str, report: ReadReport) -> Measurements:
        if len(self._hosts) == 1:
            station = self._hosts[0].measurements
            station.name = name
            return station
        report.assume(
            f"Files that overlap in time come from {len(self._hosts)} hosts, each with its own queue. "
            "If they share one, add --shared-queue."
        )
        totals = [(h.measurements.completions, h.measurements.timeline.first) for h in self._hosts]
        if len(np.unique(totals, axis=0)) < len(totals):
            report.warn("Two of the files look like copies of each other, and both were counted.")
        station = Measurements(name, self._hosts[0].measurements.options)
        for label, host in zip(_short_names([host.path for host in self._hosts]), self._hosts, strict=True):
            station.merge(host.measurements, host=label)
        return station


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
