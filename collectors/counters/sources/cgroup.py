"""The CPU time of a cgroup v2: a container, a pod or a systemd service."""

import re
from pathlib import Path

from collectors.counters.snapshot import Series, Snapshot
from collectors.counters.source_registry import Context, LocalSource, PageFormat, register

_PREFIX, _MOUNT = "cgroup:", "/sys/fs/cgroup"


def _counters(text: str, station: str, ancestor: str = "") -> Snapshot:
    fields = dict(re.findall(r"^(\w+) (\d+)", text, re.MULTILINE))
    roles = {
        "usage_usec": ("group_busy" if ancestor else "busy", 1e-6),
        "throttled_usec": ("throttled", 1e-6),
        "nr_periods": ("periods", 1.0),
        "nr_throttled": ("throttled_periods", 1.0),
    }
    return Snapshot(
        {
            Series(station, role, ancestor, scale=scale): float(fields[name])
            for name, (role, scale) in roles.items()
            if name in fields
        }
    )


def _read_local(context: Context) -> Snapshot:
    mount = Path(context.options.sys_root, "fs/cgroup")
    root = mount / "unified" if (mount / "unified/cgroup.procs").exists() else mount
    if context.source.startswith(_PREFIX):
        inside = context.source.removeprefix(_PREFIX) or _own_group(context)
    else:
        inside = context.source.removesuffix("cpu.stat")
    if inside.startswith(_MOUNT):
        inside = inside.removeprefix(_MOUNT).removeprefix("/unified")
    group = root / inside.strip("/")
    station = "cgroup" if group == root else group.name
    snapshot = _counters(context.local_text(str(group), "cpu.stat"), station)
    if not any(series.role == "busy" for series in snapshot.values):
        raise context.error("its cpu.stat has no usage_usec, so it is not a cgroup v2.")
    # A cgroup counts only the throttling by its own quota.
    for parent in (parent for parent in group.parents if parent.is_relative_to(root) and _quota(parent)):
        snapshot.values |= _counters(_text(parent / "cpu.stat"), station, str(parent)).values
    snapshot.values[Series(station, "servers")] = _servers(group, root, context)
    snapshot.started = float(group.stat().st_ino) * 10  # a restarted service gets a new directory
    return snapshot


def _own_group(context: Context) -> str:
    line = re.search(r"^0::(.*)", context.local_text(context.options.proc_root, "self/cgroup"), re.MULTILINE)
    if line is None:
        raise context.error("this process is in no cgroup v2.")
    return line[1]


def _servers(group: Path, root: Path, context: Context) -> float:
    """The tightest of the quotas and CPU sets from the group up to the root."""
    online = _cpus_in(Path(context.options.sys_root, "devices/system/cpu/online"))
    limits = [online]
    for folder in (group, *(parent for parent in group.parents if parent.is_relative_to(root))):
        limits += [_quota(folder), _cpus_in(folder / "cpuset.cpus.effective")]
    return min(filter(None, limits), default=0.0)


def _quota(folder: Path) -> float:
    """In CPUs, or 0 for none."""
    quota = re.match(r"(\d+) ([1-9]\d*)", _text(folder / "cpu.max"))
    return int(quota[1]) / int(quota[2]) if quota else 0.0


def _cpus_in(path: Path) -> float:
    spans = re.findall(r"(\d+)(?:-(\d+))?", _text(path))
    return float(sum(int(last or first) - int(first) + 1 for first, last in spans))


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


register(
    LocalSource(
        "cgroup:PATH",
        "The CPU time, quota and throttling of a cgroup v2; without a path, our own",
        lambda source: source.startswith((_PREFIX, _MOUNT)),
        _read_local,
    )
)
register(
    PageFormat(
        "cpu-stat",
        "Saved copies of a cgroup's cpu.stat",
        re.compile(r"usage_usec \d").match,
        lambda text, context: _counters(text, "cgroup"),
    )
)
