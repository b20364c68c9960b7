"""Linux CPUs, from /proc/stat."""

import re

from collectors.counters.devices import CPU
from collectors.counters.snapshot import Series, Snapshot
from collectors.counters.source_registry import Context, LocalSource, PageFormat, register

_TOTAL = re.compile(r"cpu((?: +\d+){4,})")
_TICK = 0.01  # USER_HZ is 100 on every architecture still in use
# user, nice, system, irq and softirq. Guest time is already inside the first two, and iowait is idle time.
_WORKING, _STEAL = (0, 1, 2, 5, 6), 7


def read(text: str, context: Context) -> Snapshot:
    if not (total := _TOTAL.match(text)):
        raise context.error("it does not begin with the cpu line of /proc/stat.")
    ticks = dict(enumerate(map(float, total[1].split())))
    values = {
        Series(CPU, "busy", scale=_TICK): sum(ticks.get(place, 0.0) for place in _WORKING),
        Series(CPU, "stolen", scale=_TICK): ticks.get(_STEAL, 0.0),
        Series(CPU, "servers"): float(len(re.findall(r"^cpu\d", text, re.MULTILINE))),
    }
    booted = re.search(r"^btime (\d+)", text, re.MULTILINE)
    return Snapshot(values, started=float(booted[1]) if booted else None)


def read_local(context: Context) -> Snapshot:
    return read(context.local_text(context.options.proc_root, "stat"), context)


register(PageFormat("proc-stat", "Saved copies of /proc/stat", _TOTAL.match, read))
register(
    LocalSource("linux:cpu", "This machine's CPUs", ("linux:cpu", "/proc/stat").__contains__, read_local)
)
