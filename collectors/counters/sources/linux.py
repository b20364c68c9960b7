"""All of a Linux machine at once."""

from collectors.counters.snapshot import Snapshot
from collectors.counters.source_registry import Context, LocalSource, register
from collectors.counters.sources import cpu, diskstats


def _read(context: Context) -> Snapshot:
    snapshot = cpu.read_local(context)
    snapshot.values |= diskstats.read(
        context.local_text(context.options.proc_root, "diskstats"), context
    ).values
    return snapshot


register(LocalSource("linux:all", "This machine's disks and CPUs", "linux:all".__eq__, _read))
