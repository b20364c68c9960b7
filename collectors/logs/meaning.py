"""From what a log says to what it means: paths to routes, statuses to outcomes."""

import re
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from collectors.tables import OTHER, Labels, Outcome

MAX_LABELS = 1000  # different routes, backends or statuses in one batch; the rarest become OTHER
MAX_LABEL_LENGTH = 200
ID = ":id"

_ORIGIN = re.compile(r"[A-Za-z_]+://[^/?#]*")
_WORD_WITH_DIGIT = re.compile(r"(?<![\w-])[A-Za-z_-]*\d[\w-]*", re.ASCII)
# No letters; or four digits; or a number on the end; or letters and digits that alternate.
_IS_ID = re.compile(r"[\d_-]+$|(\D*\d){4}|.*[_-]\d+$|(.*?[A-Za-z]\d){2}", re.ASCII)
_QUERY = re.compile(r"[?#;]")

_OUTCOMES = {
    "101": Outcome.LONG_LIVED,
    "408": Outcome.TIMED_OUT,
    "504": Outcome.TIMED_OUT,
    "429": Outcome.REJECTED,
    "503": Outcome.REJECTED,
    "460": Outcome.ABANDONED,  # AWS
    "499": Outcome.ABANDONED,  # nginx, Traefik
    "0": Outcome.FAILED,
    "000": Outcome.FAILED,
    "-1": Outcome.FAILED,
}


def route_of(target: str) -> str:
    """A path or URL without its origin and query, and with each id replaced: /users/:id/orders."""
    if origin := _ORIGIN.match(target):
        target = target[origin.end() :]
        target = target if target.startswith("/") else "/"
    return _without_ids(_QUERY.split(target[:MAX_LABEL_LENGTH], maxsplit=1)[0])


@lru_cache(maxsize=4096)
def _without_ids(path: str) -> str:
    return _WORD_WITH_DIGIT.sub(lambda word: ID if _IS_ID.match(word[0]) else word[0], path)


def outcome_of(status: str) -> Outcome:
    """Of an HTTP status. A client's error is the server's ordinary work."""
    failed = len(status) == 3 and status.startswith("5")
    return _OUTCOMES.get(status, Outcome.FAILED if failed else Outcome.SERVED)


def routes(targets: Labels) -> Labels:
    return capped(renamed(targets, route_of))


def outcomes(status: Labels, method: Labels | None = None) -> NDArray[np.uint8]:
    """WebSockets and CONNECT tunnels are long-lived."""
    known = np.array([*map(outcome_of, status.names), Outcome.SERVED], dtype=np.uint8)
    found = known[status.codes]
    if method is not None and "CONNECT" in method.names:
        found[method.codes == method.names.index("CONNECT")] = Outcome.LONG_LIVED
    return found


def renamed(labels: Labels, rename: Callable[[str], str | None]) -> Labels:
    """Names that become equal are merged, and those that become None or empty are absent."""
    names = Labels.of(rename(name) or None for name in labels.names)
    if names.names == labels.names:
        return labels
    return Labels(np.append(names.codes, np.int32(-1))[labels.codes], names.names)


def capped(labels: Labels) -> Labels:
    if len(labels.names) <= MAX_LABELS:
        return labels
    commonest = {labels.names[code] for code in np.argsort(-labels.counts(), kind="stable")[: MAX_LABELS - 1]}
    return renamed(labels, lambda name: name if name in commonest else OTHER)
