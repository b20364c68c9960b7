"""Linux disks, from /proc/diskstats."""

import re

from collectors.counters.snapshot import Series, Snapshot
from collectors.counters.source_registry import Context, LocalSource, PageFormat, register

_LINE = re.compile(r"\s*\d+\s+\d+\s+([a-zA-Z]\S*)((?:\s+\d+){11,})\s*")
_WRAP = 2.0**32
# Places after the name. A flush has no line of its own here: it is counted with the write that caused it.
_COUNTS, _TIMES, _BUSY = (0, 4, 11), (3, 7, 14), 9


def read(text: str, context: Context) -> Snapshot:
    snapshot = Snapshot()
    for line in filter(None, map(_LINE.fullmatch, text.splitlines())):
        fields = line[2].split()
        for role, places, scale in (
            ("completions", _COUNTS, 1.0),
            ("response_sum", _TIMES, 1e-3),
            ("busy", (_BUSY,), 1e-3),
        ):
            for place in (place for place in places if place < len(fields)):
                series = Series(line[1], role, part=str(place), scale=scale, wraps_at=_WRAP, disk=True)
                snapshot.values[series] = float(fields[place])
    return snapshot


def read_local(context: Context) -> Snapshot:
    snapshot = read(context.local_text(context.options.proc_root, "diskstats"), context)
    if not snapshot.values:
        raise context.error("the kernel lists no disk.")
    return snapshot


register(
    PageFormat(
        "diskstats",
        "Saved copies of /proc/diskstats",
        lambda text: _LINE.fullmatch(text[:500].partition("\n")[0]),
        read,
    )
)
register(
    LocalSource(
        "linux:disks", "This machine's disks", ("linux:disks", "/proc/diskstats").__contains__, read_local
    )
)
