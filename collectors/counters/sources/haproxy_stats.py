"""HAProxy's statistics, as CSV. Each backend is a station."""

import csv

from collectors.counters.presets import HAPROXY_MEANS
from collectors.counters.snapshot import Series, Snapshot
from collectors.counters.source_registry import Context, PageFormat, register

_ANSWERS = tuple(f"hrsp_{kind}" for kind in ("1xx", "2xx", "3xx", "4xx", "5xx", "other"))
# ttime would add the time that a slow client takes to read the answer.
_MEANS = (("response", "qtime"), ("response", "ctime"), ("response", "rtime"), ("wait", "qtime"))


def _read(text: str, context: Context) -> Snapshot:
    try:
        rows = list(csv.DictReader(text.lstrip("# \n").splitlines(), quoting=csv.QUOTE_MINIMAL))
    except csv.Error as error:
        raise context.error(f"its CSV is broken: {error}.") from None
    snapshot = Snapshot()
    for backend in (row for row in rows if row.get("svname") == "BACKEND"):
        name = backend["pxname"]
        servers = [r for r in rows if r["pxname"] == name and r["svname"] not in ("BACKEND", "FRONTEND")]
        # A backend without servers answers by itself, as the one for this page does.
        if servers or not any(row["svname"] not in ("BACKEND", "FRONTEND") for row in rows):
            snapshot.values |= _backend(name, _numbers(backend), servers)
    if not snapshot.values:
        raise context.error("HAProxy lists no backend.")
    context.report.assume(HAPROXY_MEANS)
    return snapshot


def _backend(name: str, cells: dict[str, float], servers: list[dict[str, str]]) -> dict[Series, float]:
    values = {Series(name, "concurrency"): cells.get("scur", 0.0)}  # those queued are among them
    if (arrivals := cells.get("req_tot", cells.get("stot"))) is not None:
        values[Series(name, "arrivals")] = arrivals
    if "hrsp_2xx" in cells:  # in TCP mode there are no responses, and no time to one
        values[Series(name, "completions")] = sum(cells.get(column, 0.0) for column in _ANSWERS)
        values[Series(name, "failures")] = cells.get("hrsp_5xx", 0.0)
        values |= _untimed(name, cells, servers)
    if "hrsp_2xx" in cells or cells.get("rtime"):
        values |= {Series(name, role, part=c, scale=1e-3): cells[c] for role, c in _MEANS if c in cells}
    active = [
        s for s in servers if s.get("bck") != "1" and (s.get("status") or "UP").startswith(("UP", "no"))
    ]
    limits = [_numbers(server).get("slim", 0.0) for server in active]
    if limits and all(limits):
        values[Series(name, "servers")] = sum(limits)
    return values


def _untimed(name: str, cells: dict[str, float], servers: list[dict[str, str]]) -> dict[Series, float]:
    """The errors that HAProxy made itself, as after a time-out, since no server answered."""
    if not servers:
        return {Series(name, "untimed"): cells.get("eresp", 0.0) + cells.get("econ", 0.0)}
    answered = {
        Series(name, "untimed", s["svname"], scale=-1.0): _numbers(s).get("hrsp_5xx", 0.0) for s in servers
    }
    return {Series(name, "untimed"): cells.get("hrsp_5xx", 0.0), **answered}


def _numbers(row: dict[str, str]) -> dict[str, float]:
    return {name: float(cell) for name, cell in row.items() if isinstance(cell, str) and cell.isdecimal()}


register(
    PageFormat(
        "haproxy-stats",
        "HAProxy's statistics page",
        lambda text: text.lstrip("# \n").startswith("pxname,svname,"),
        _read,
    )
)
