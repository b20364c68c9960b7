"""Sources of lines that never end: growing files, pipes and syslog. Bytes only; nothing here parses."""

import os
import stat
from collections.abc import Sequence
from contextlib import suppress

from collectors.errors import InputError
from collectors.follow.file_follower import FileFollower
from collectors.follow.follower import Follower, Lines
from collectors.follow.pipe import PipeFollower
from collectors.follow.positions import FilePositions, Mark
from collectors.follow.syslog import SCHEMES, SyslogFollower
from collectors.streams import STDIN

__all__ = ["FilePositions", "Follower", "Lines", "Mark", "follow"]


def follow(
    sources: Sequence[str], *, from_start: bool = False, saved: FilePositions | None = None
) -> list[Follower]:
    """Follow paths, folders and globs, "-", and udp://HOST:PORT. A `saved` position wins over `from_start`.

    All the files share the first follower, since rotation moves one file between their names.
    """
    streams = [each for each in dict.fromkeys(sources) if each == STDIN or "://" in each or _is_pipe(each)]
    files = [source for source in sources if source not in streams]
    followers: list[Follower] = [FileFollower(files, from_start=from_start, saved=saved)] if files else []
    return followers + [_stream(source) for source in streams]


def _stream(source: str) -> Follower:
    if source.startswith(SCHEMES):
        return SyslogFollower(source)
    if "://" in source:
        raise InputError(
            f"{source} cannot be followed. Name a local file, a glob, - for standard input, "
            "udp://HOST:PORT for syslog, or the http:// address of a metrics page."
        )
    return PipeFollower(source)


def _is_pipe(path: str) -> bool:
    with suppress(OSError):
        return stat.S_ISFIFO(os.stat(path).st_mode)
    return False
