"""One open file, how far it has been read, and how to know its content again under another name."""

import os
from dataclasses import replace
from zlib import crc32

from collectors.follow.follower import Lines
from collectors.follow.positions import Head, Mark
from collectors.streams import MAX_LINE_BYTES, OVERLONG, Stream, archives, decoding

_HEAD_LINES = 8
_HEAD_BYTES = 8192
_SEAL_BYTES = 1024
_CONTEXT_BYTES = 32 << 10


def same_start(one: Head, other: Head) -> bool:
    return bool(one and other) and one[: len(other)] == other[: len(one)]


class Tail:
    def __init__(self, path: str, origin: str, now: float) -> None:
        self._descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        status = os.fstat(self._descriptor)
        self.identity = (status.st_dev, status.st_ino)
        self.mark = Mark(origin, os.path.realpath(path), status.st_ino)
        self.active_at = now
        self.matched = True  # the followed name or glob still leads to this file
        self._unpacked: _Unpacked | None = None
        self._wants_context = False

    def close(self) -> None:
        if self._unpacked is not None:
            self._unpacked.close()
        os.close(self._descriptor)

    def head(self) -> Head:
        """As the file begins now."""
        lines = self._read(0, _HEAD_BYTES).split(b"\n", _HEAD_LINES)[:-1]
        return tuple(crc32(line) for line in lines)

    def holds(self, mark: Mark) -> bool:
        """Whether the file has what was read up to `mark`. Size alone misses a truncated file that regrew."""
        if self.head()[: len(mark.head)] != mark.head:
            return False
        return mark.finished or crc32(self._before(mark.offset, _SEAL_BYTES)) == mark.seal

    def resume(self, mark: Mark) -> None:
        self.mark = replace(mark, real_path=self.mark.real_path, inode=self.mark.inode)
        self._wants_context = mark.offset > 0

    def truncated(self) -> Mark | None:
        """If the content was replaced, start again, and give the place reached in the old content."""
        if self._unpacked is not None or self.holds(self.mark):
            return None
        lost, self.mark = self.mark, Mark(self.mark.origin, self.mark.real_path, self.mark.inode)
        self._wants_context = False
        return lost

    def skip_to_end(self) -> None:
        head = self.head()
        if self._unpacked is not None:
            self.mark = replace(self.mark, head=head, finished=True)
            return
        size = os.fstat(self._descriptor).st_size
        last = self._before(size, _CONTEXT_BYTES)
        offset = size - len(last) + last.rfind(b"\n") + 1
        self.resume(
            replace(self.mark, head=head, offset=offset, seal=crc32(self._before(offset, _SEAL_BYTES)))
        )

    def read(self, size: int, now: float, *, last: bool = False) -> Lines | None:
        """The next whole lines. The `last` read of a file takes an unfinished line as well."""
        mark = self.mark
        if mark.finished:
            return None
        context = self._context() if self._wants_context else b""
        self._wants_context = False
        head = mark.head if len(mark.head) == _HEAD_LINES else self.head()
        offset, sealed = mark.offset, min(mark.offset, _SEAL_BYTES)
        block = self._read(offset - sealed, sealed + size)
        if crc32(block[:sealed]) != mark.seal or head[: len(mark.head)] != mark.head:
            return None  # truncated just now, which the next poll will see
        if (end := block.rfind(b"\n") + 1) > sealed:
            offset, data = offset + end - sealed, block[sealed:end]
            seal = block[max(end - _SEAL_BYTES, 0) : end]
        else:
            offset, data = self._one_line(offset, last or self._complete(now))
            seal = self._before(offset, _SEAL_BYTES) if data else b""
        if data:
            self.active_at = now
            self.mark = replace(mark, head=head, offset=offset, seal=crc32(seal))
        return Lines(mark.origin, data, context) if data or context else None

    def _one_line(self, offset: int, unfinished_too: bool) -> tuple[int, bytes]:
        """The end and text of a line that is long or unfinished, or that follows zeros.

        Truncation under a writer that does not append leaves zeros up to the writer's old place.
        """
        end, line = offset, b""
        while part := self._read(end, 1 << 20):
            part = part[: part.find(b"\n") + 1 or None]
            end += len(part)
            if len(line) <= MAX_LINE_BYTES:
                line += part if line else part.lstrip(b"\0")
            if part.endswith(b"\n"):
                break
        else:
            if not (unfinished_too and line):
                return offset, b""
        return end, OVERLONG if len(line) > MAX_LINE_BYTES else line.removesuffix(b"\n") + b"\n"

    def _complete(self, now: float) -> bool:
        return self._unpacked is not None and os.fstat(self._descriptor).st_mtime < now - 2

    def _context(self) -> bytes:
        if self.mark.offset <= _CONTEXT_BYTES:
            return self._read(0, self.mark.offset)
        first = self._read(0, _HEAD_BYTES).split(b"\n")[:-1]
        header = [line + b"\n" for at, line in enumerate(first) if not at or line.startswith(b"#")]
        return b"".join(header) + self._before(self.mark.offset, _CONTEXT_BYTES).partition(b"\n")[2]

    def _before(self, offset: int, size: int) -> bytes:
        return self._read(max(offset - size, 0), min(offset, size))

    def _read(self, offset: int, size: int) -> bytes:
        if self._unpacked is not None:
            return self._unpacked.read(offset, size)
        data = os.pread(self._descriptor, size, offset)
        if offset == 0 and _is_packed(data):
            self._unpacked = _Unpacked(self._descriptor, self.mark.real_path)
            return self._unpacked.read(offset, size)
        return data


def _is_packed(start: bytes) -> bool:
    wide = b"\0" * 4 not in start[:512] and decoding.encoding_of(start, None) != "utf-8"
    return wide or bool(archives.compression_of(start))


class _Unpacked:
    """The content of a compressed or UTF-16 file, for reads that mostly move forward."""

    def __init__(self, descriptor: int, path: str) -> None:
        self._descriptor, self._path = descriptor, path
        self._start, self._window = 0, b""  # what was last unpacked, and where it begins
        self._open()

    def read(self, offset: int, size: int) -> bytes:
        if offset + size <= len(self._stream.head):
            return self._stream.head[offset : offset + size]
        if offset < self._start or os.fstat(self._descriptor).st_size != self._stored_size:
            self.close()
            self._open()
        while self._start + len(self._window) < offset + size and (more := self._stream.read(1 << 20)):
            passed = min(max(offset - _CONTEXT_BYTES - self._start, 0), len(self._window))
            self._start, self._window = self._start + passed, self._window[passed:] + more
        return self._window[offset - self._start : offset - self._start + size]

    def close(self) -> None:
        self._stream.close()

    def _open(self) -> None:
        self._stored_size = os.fstat(self._descriptor).st_size
        os.lseek(self._descriptor, 0, os.SEEK_SET)
        self._stream = Stream(self._path, os.fdopen(self._descriptor, "rb", closefd=False), None)
        self._start, self._window = 0, b""
