"""Files, folders and globs, followed through rotation.

Files are held open and known by inode, so a renamed or deleted one is read to its end. Where the inode
is no help (after copy-and-truncate, or compression while nobody followed), content is known by checksums.
"""

import glob
import os
import re
import stat
import time
from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import suppress

from collectors.errors import InputError
from collectors.follow.follower import POLL_BYTES, Follower, Lines
from collectors.follow.positions import FilePositions, Head, Mark
from collectors.follow.tail import Tail, same_start

LINGER_SECONDS = 300.0  # how long a file that has lost its name may stay silent before it is closed
_CLOCK_SLACK = 2.0  # file times are coarser than the clock
_REMEMBERED = 16
# What rotation adds to a name: .1, -20260310, .2.gz, .old
_ROTATION = re.compile(r"(?:[._-](?:\d[\dT:._-]*|old|bak|gz|bz2|xz|zst))+")

_Files = dict[str, os.stat_result]


class FileFollower(Follower):
    def __init__(
        self, sources: Sequence[str], *, from_start: bool = False, saved: FilePositions | None = None
    ) -> None:
        super().__init__(sources)
        self._patterns = {source: os.path.abspath(source) for source in sources}
        self._tails: list[Tail] = []
        self._lost: list[Mark] = []  # places in content that has left its file
        self._retired: deque[Head] = deque(maxlen=_REMEMBERED)
        self._errors: list[str] = []
        self._caught_up_at = now = time.time()
        if saved:
            self._restore(saved, now)
        else:
            self._begin(from_start, now)

    def poll(self, now: float) -> list[Lines]:
        began, self._errors = time.time(), []
        matches = self._matches()
        self._look_for_rotation(matches, now)
        found = self._read(now)
        if not self.behind and not self._errors:
            self._caught_up_at = began
        if self._errors:
            self.problems = dict.fromkeys(self.problems, self._errors[0])
        return found

    def position(self) -> FilePositions:
        marks = (*(tail.mark for tail in self._tails), *self._lost)
        return FilePositions(marks, tuple(self._retired), self._caught_up_at)

    def close(self) -> None:
        while self._tails:
            self._tails.pop().close()

    def _begin(self, from_start: bool, now: float) -> None:
        matches = self._matches()
        for path in sorted(matches, key=lambda path: _is_rotated(path, matches)):
            if tail := self._open(path, path, now):
                if _is_rotated(path, matches) and self._knows(tail):
                    tail.close()
                    continue
                self._tails.append(tail)
                with suppress(OSError, InputError):  # the first poll reports it
                    if not from_start:
                        tail.skip_to_end()
        modified = {(status.st_dev, status.st_ino): status.st_mtime for status in matches.values()}
        self._tails.sort(key=lambda tail: modified.get(tail.identity, now))
        for path in self._recent(_rotated_beside(matches)):
            if tail := self._open(path, path, now):
                self._retire(tail, tail.head())

    def _restore(self, saved: FilePositions, now: float) -> None:
        self._retired.extend(saved.retired)
        self._caught_up_at = saved.caught_up_at
        matches = self._matches()
        for mark in sorted(saved.marks, key=lambda mark: not mark.head):
            # A remounted volume may number its files anew, so the old name is tried as well.
            places = _with_inode(mark, matches) or [mark.origin] * bool(mark.head)
            tail = self._open(places[0], mark.origin, now) if places else None
            if tail and tail.holds(mark) and (mark.head or not self._knows(tail)):
                tail.resume(mark)
                self._tails.append(tail)
                continue
            self._lost.append(mark)
            if tail:
                tail.close()

    def _matches(self) -> _Files:
        matches: _Files = {}
        for source, pattern in self._patterns.items():
            errors: list[str] = []
            found = _regular(_expand(pattern), errors)
            self.problems[source] = None if found else next(iter(errors), f"{source} does not exist")
            matches |= found
        return matches

    def _look_for_rotation(self, matches: _Files, now: float) -> None:
        present = {(status.st_dev, status.st_ino) for status in matches.values()}
        moved = set()
        for tail in self._tails:
            with suppress(OSError, InputError):  # reading it reports the error
                if lost := tail.truncated():
                    self._lost.append(lost)
            if tail.matched and tail.identity not in present:
                tail.active_at = now
                moved.add(tail.mark.origin)
            tail.matched = tail.identity in present
        moved |= {mark.origin for mark in self._lost}
        # A file with nothing read yet may have been filled, copied and emptied since the last poll.
        unread = {tail.mark.origin for tail in self._tails if not tail.mark.head}
        names = {*matches, *(tail.mark.origin for tail in self._tails)}
        held, copies = len(self._tails), {}
        for path, status in matches.items():
            if self._holds_open(status):
                continue
            if _is_rotated(path, names):
                copies[path] = status
            elif opened := self._open(path, path, now):
                self._tails.append(opened)
                unread.add(path)
        for path in self._recent(copies | _rotated_beside(moved | unread)):
            self._take_if_unread(path, path if path in matches else _live_name(path, moved | unread), now)
        self.rotated = bool(moved) or len(self._tails) > held
        self._retired.extend(mark.head for mark in self._lost if mark.head)
        self._lost = []

    def _take_if_unread(self, path: str, origin: str | None, now: float) -> None:
        """A rotated file may be a copy with an unread end, a whole unseen generation, or old news."""
        if origin is None or not (tail := self._open(path, origin, now)):
            return
        with suppress(OSError, InputError):
            mark = next((mark for mark in self._lost if mark.head and tail.holds(mark)), None)
            if mark is not None:
                self._lost.remove(mark)
                tail.resume(mark)
            if mark is not None or (tail.head() and not self._knows(tail)):
                tail.matched = origin == path
                self._tails.insert(0, tail)
                return
        tail.close()

    def _knows(self, candidate: Tail) -> bool:
        heads = [*self._retired, *(mark.head for mark in self._lost)]
        heads += [tail.mark.head or tail.head() for tail in self._tails]
        head = candidate.head()
        return any(same_start(head, known) for known in heads)

    def _read(self, now: float) -> list[Lines]:
        found, room = [], POLL_BYTES
        for tail in list(self._tails):
            leaving = not tail.matched and now - tail.active_at > LINGER_SECONDS
            try:
                for _ in range(4):  # chasing a busy writer until it pauses might never end
                    if room <= 0 or not (lines := tail.read(max(room, 1 << 16), now, last=leaving)):
                        break
                    found.append(lines)
                    room -= len(lines.data)
            except (OSError, InputError) as error:
                self._errors.append(_describe(tail.mark.origin, error))
            if leaving and room > 0 and tail.active_at != now:
                self._tails.remove(tail)
                self._retire(tail, tail.mark.head)
        self.behind = room < 1 << 16
        return found

    def _retire(self, tail: Tail, head: Head) -> None:
        if head:
            self._retired.append(head)
        tail.close()

    def _recent(self, files: _Files) -> list[str]:
        """Those not yet open that were written since everything was last read, newest first."""
        since = self._caught_up_at - _CLOCK_SLACK
        paths = [path for path, status in files.items() if status.st_mtime >= since]
        paths = [path for path in paths if not self._holds_open(files[path])]
        return sorted(paths, key=lambda path: -files[path].st_mtime)

    def _holds_open(self, status: os.stat_result) -> bool:
        return any(tail.identity == (status.st_dev, status.st_ino) for tail in self._tails)

    def _open(self, path: str, origin: str, now: float) -> Tail | None:
        """None if it cannot be opened, or is already open under another name."""
        try:
            tail = Tail(path, origin, now)
        except FileNotFoundError:
            return None
        except OSError as error:
            self._errors.append(_describe(path, error))
            return None
        if any(other.identity == tail.identity for other in self._tails):
            tail.close()
            return None
        return tail


def _describe(path: str, error: Exception) -> str:
    return f"{path} cannot be read: {getattr(error, 'strerror', None) or error}"


def _expand(pattern: str) -> list[str]:
    if os.path.isdir(pattern):
        return glob.glob(os.path.join(glob.escape(pattern), "*"))
    literal = os.path.lexists(pattern) or not glob.has_magic(pattern)
    return [pattern] if literal else glob.glob(pattern, recursive=True)


def _regular(paths: Iterable[str], errors: list[str] | None = None) -> _Files:
    found = {}
    for path in sorted(paths):
        try:
            if stat.S_ISREG((status := os.stat(path)).st_mode):
                found[path] = status
        except OSError as error:
            if errors is not None and not isinstance(error, FileNotFoundError):
                errors.append(_describe(path, error))
    return found


def _live_name(path: str, names: Iterable[str]) -> str | None:
    """Which of `names` gives `path` when it is rotated."""
    return next(
        (name for name in names if path.startswith(name) and _ROTATION.fullmatch(path, len(name))), None
    )


def _is_rotated(path: str, names: Iterable[str]) -> bool:
    return _live_name(path, names) is not None


def _rotated_beside(names: Iterable[str]) -> _Files:
    paths = (
        path for name in names for path in glob.glob(glob.escape(name) + "?*") if _is_rotated(path, [name])
    )
    return _regular(paths)


def _with_inode(mark: Mark, matches: _Files) -> list[str]:
    # Inodes are reused, so a file that was empty is trusted only under a name like its own.
    stem = glob.escape(os.path.dirname(mark.real_path) + os.sep if mark.head else mark.real_path)
    files = _regular(glob.glob(stem + "*")) | matches
    return [path for path, status in files.items() if status.st_ino == mark.inode]
