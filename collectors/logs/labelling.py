"""From what a log says to what it means: paths to routes, statuses to outcomes."""

import re
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from collectors.tables import OTHER, Labels, Outcome

MAX_LABELS = 1000  # different routes, backends or statuses in one batch; the rarest become OTHER
MAX_LABEL_LENGTH = 200
ID = ":id"

_PATH = re.compile(rf"([A-Za-z_]++://[^/?#]*+)?([^?#;]{{0,{MAX_LABEL_LENGTH}}})")
_ID = re.compile(
    r"""(?<![\w-]) (?=[A-Za-z_-]*+\d)           # a word with a digit
    (?: [\d_-]++ (?![\w-])                     # and no letter,
      | (?:[A-Za-z_-]*+\d){4} [\w-]*+          # or four digits,
      | [\w-]* [_-]\d++ (?![\w-])              # or a number on its end,
      | (?:[\w-]*?[A-Za-z]\d){2} [\w-]*+ )     # or letters and digits by turns""",
    re.ASCII | re.VERBOSE,
)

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


# Of gRPC's status codes. Those left out are the client's errors, and so the server's ordinary work.
GRPC_OUTCOMES = {
    "1": Outcome.ABANDONED,
    "4": Outcome.TIMED_OUT,
    "8": Outcome.REJECTED,
    **dict.fromkeys(("2", "12", "13", "14", "15"), Outcome.FAILED),
}


def route_of(target: str) -> str:
    """A path or URL without its origin and query, and with each id replaced: /users/:id/orders."""
    found = _PATH.match(target)
    assert found
    return _ID.sub(ID, found[2]) or ("/" if found[1] else "")


def outcome_of(status: str) -> Outcome:
    """Of an HTTP status. A client's error is the server's ordinary work."""
    failed = len(status) == 3 and status.startswith("5")
    return _OUTCOMES.get(status, Outcome.FAILED if failed else Outcome.SERVED)


def routes(targets: Labels) -> Labels:
    return capped(renamed(targets, route_of))


def host_of(text: str) -> str | None:
    """A host name without its port or case, since clients spell one host in several ways."""
    name = re.sub(r":\d+$", "", text.strip('" ')[:MAX_LABEL_LENGTH]).lower()
    return None if name in ("-", "null") else name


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
    commonest = np.sort(np.argsort(-labels.counts(), kind="stable")[: MAX_LABELS - 1])
    names = Labels.of([*(labels.names[code] for code in commonest.tolist()), OTHER])
    codes = np.full(len(labels.names) + 1, names.codes[-1])
    codes[commonest], codes[-1] = names.codes[:-1], -1
    return Labels(codes[labels.codes], names.names)
