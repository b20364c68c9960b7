"""What the product is shown: a recording as it stands, or with some of its information taken away."""

import gzip
import json
import re
from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from benchmarks.truth import LOG_NAME, TRUTH_NAME, end_and_response

_INTERVAL_SECONDS = 10
_INTERVAL_COLUMNS = ("--column=time=time", "--column=throughput=throughput", "--column=response=response:s")


@dataclass(frozen=True)
class Case:
    name: str
    sources: tuple[Path, ...]
    truth: dict[str, Any]
    points: list[dict[str, Any]]  # The measured points to ask for.
    flags: tuple[str, ...] = ()

    @classmethod
    def read(cls, folder: Path) -> "Case":
        truth = json.loads((folder / TRUTH_NAME).read_text())
        return cls(folder.name, (folder / LOG_NAME,), truth, truth["measured"])

    @property
    def log(self) -> str:
        return gzip.decompress(self.sources[0].read_bytes()).decode()


def read_all(parent: Path) -> list[Case]:
    return [Case.read(truth.parent) for truth in sorted(parent.glob(f"*/{TRUTH_NAME}"))]


def with_one_second_clock(case: Case, scratch: Path) -> Case:
    path = scratch / f"{case.name}.log"
    path.write_text(re.sub(r" msec=\S+", "", case.log))
    return replace(case, sources=(path,), points=case.points[:1])


def as_intervals(case: Case, scratch: Path) -> Case:
    """Only a count and a mean for every ten seconds, as a request histogram gives."""
    responses = defaultdict(list)
    for line in case.log.splitlines():
        end, response = end_and_response(line)
        responses[int(end // _INTERVAL_SECONDS) * _INTERVAL_SECONDS].append(response)
    rows = [
        f"{datetime.fromtimestamp(start, UTC).isoformat()},"
        f"{len(times) / _INTERVAL_SECONDS},{sum(times) / len(times):.6f}\n"
        for start, times in sorted(responses.items())[1:-1]  # The log covers only part of the outer two.
    ]
    path = scratch / f"{case.name}.csv"
    path.write_text("time,throughput,response\n" + "".join(rows))
    return replace(case, sources=(path,), points=case.points[:1], flags=_INTERVAL_COLUMNS)


def with_known_servers(case: Case) -> Case:
    return replace(case, flags=(*case.flags, f"--servers={case.truth['servers']}"))


def with_database_log(case: Case) -> Case:
    return replace(case, sources=(*case.sources, case.sources[0].with_name("postgres.log.gz")))
