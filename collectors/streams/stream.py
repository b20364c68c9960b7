"""An open source, read as bytes or as blocks of whole lines."""

import codecs
import io
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any, BinaryIO, Self

import numpy as np

from collectors.errors import InputError
from collectors.streams import archives, decoding, locations

MAX_LINE_BYTES = 4 << 20
OVERLONG = b"\x1a\n"  # stands for a line that is too long to keep
HEAD_BYTES = 256 << 10
BLOCK_BYTES = 4 << 20
_CHUNK_BYTES = 256 << 10
_CONTAINERS = {"parquet": rb"PAR1", "zip": rb"PK\x03\x04", "gatling": rb"\0{4}[\x04-\x20]\d+\.\d+"}
_MAX_LAYERS = 3
_MOST_PACKED_ZEROS = 128 << 20  # at the start of an archive; more would take seconds to unpack


class Stream(io.RawIOBase):
    """A binary file object over the unpacked, transcoded content. It can be read once.

    `head` is the start of that content, and reading still begins with it. `container` is "parquet",
    "zip" (as xlsx is) or "gatling" for the binary files that are let through, and None for text.
    """

    def __init__(self, path: str, raw: BinaryIO, encoding: str | None) -> None:
        self.path = path
        self.name = "standard input" if path == locations.STDIN else path
        self.warnings: list[str] = []  # complete once the end is reached
        self.consumed = 0  # bytes as stored
        self.compressed = False
        self.head = b""
        self._raw = raw
        self._pending = memoryview(b"")
        self._chunks = self._stored()
        self._unpack()
        self.container = next(
            (name for name, magic in _CONTAINERS.items() if re.match(magic, self.head)), None
        )
        self.encoding = "utf-8" if self.container else decoding.encoding_of(self.head, encoding)
        if self.encoding != "utf-8":
            self._layer(decoding.transcode(self._chunks, self.encoding))
        self._mark = len(codecs.BOM_UTF8) if self.head.startswith(codecs.BOM_UTF8) else 0
        self._pending = memoryview(next(self._chunks, b""))[self._mark :]
        self.head = self.head[self._mark :]
        self._old_mac = b"\r" in self.head and b"\n" not in self.head and not self.container
        if self._old_mac:
            self.head = self.head.replace(b"\r", b"\n")

    @property
    def plain(self) -> bool:
        """Whether the stored bytes are the content, so that a range of them can be read alone."""
        as_stored = not (self.compressed or self.container or self._old_mac) and self.encoding == "utf-8"
        return as_stored and locations.is_rereadable(self.path) and self._raw.seekable()

    def _stored(self) -> Iterator[bytes]:
        while chunk := self._raw.read(_CHUNK_BYTES):
            self.consumed += len(chunk)
            yield chunk

    def _unpack(self) -> None:
        self._layer(self._chunks)
        for _ in range(_MAX_LAYERS):
            if kind := archives.compression_of(self.head):
                self.compressed = True
                self._layer(archives.decompress(kind, self._chunks, self._warn))

    def _warn(self, text: str) -> None:
        self.warnings.append(f"{self.name}: {text}.")

    def _layer(self, chunks: Iterator[bytes]) -> None:
        first, zeros = bytearray(), 0
        for chunk in chunks:
            if not first and chunk.startswith(b"\0" * 16):
                text = b"" if chunk == bytes(len(chunk)) else chunk.lstrip(b"\0")
                zeros, chunk = zeros + len(chunk) - len(text), text
            if self.compressed and zeros > _MOST_PACKED_ZEROS:
                raise InputError(
                    f"{self.name} unpacks to over {_MOST_PACKED_ZEROS >> 20} MB of NUL bytes, not to a log. "
                    "If lines follow them, as after copytruncate, unpack it and pipe it through tr -d '\\0'."
                )
            first += chunk
            if len(first) >= HEAD_BYTES:
                break
        self.head = bytes(first[:HEAD_BYTES])
        self._chunks = chain([bytes(first)], filter(None, chunks))

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def read(self, size: int | None = -1, /) -> bytes:
        """As many bytes as asked for, unless the content ends. They may not be valid UTF-8: see `repair`."""
        left = size if size is not None and size >= 0 else 1 << 62
        parts = []
        while left:
            if not self._pending:
                self._pending = memoryview(next(self._chunks, b""))
                if not self._pending:
                    break
            parts.append(self._pending[:left])
            self._pending = self._pending[left:]
            left -= len(parts[-1])
        data = b"".join(parts)
        return data.replace(b"\r", b"\n") if self._old_mac else data

    def close(self) -> None:
        if self.path != locations.STDIN:
            self._raw.close()
        super().close()

    def __enter__(self) -> Self:
        return self

    def blocks(self, size: int = BLOCK_BYTES) -> Iterator[bytes]:
        """Whole lines of valid UTF-8, each ending in a bare newline. One past the limit becomes OVERLONG."""
        return map(tidy, self.raw_blocks(size))

    def raw_blocks(self, size: int = BLOCK_BYTES, start: int = 0, stop: int | None = None) -> Iterator[bytes]:
        """Blocks that have yet to pass through `tidy`. Of a plain file, the lines that begin in a range."""
        return self._ranged(size, start, stop) if self.plain else self._sequential(size)

    def _sequential(self, size: int) -> Iterator[bytes]:
        while block := self.read(min(size, MAX_LINE_BYTES)):
            begun = len(block) - block.rfind(b"\n") - 1
            rest = self._rest_of_line(MAX_LINE_BYTES - begun) if begun else b""
            if rest is None:
                yield block[: len(block) - begun] + OVERLONG
            elif begun and self.warnings and not rest.endswith(b"\n"):
                if begun < len(block):
                    yield block[:-begun]  # what an archive's damage left of its last line could be misread
            else:
                yield block + rest

    def _rest_of_line(self, limit: int) -> bytes | None:
        parts, length = [], 0
        while part := self.read(4096 if length < 4096 else _CHUNK_BYTES):
            end = part.find(b"\n") + 1
            length += end or len(part)
            if length <= limit:
                parts.append(part[:end] if end else part)
            if end:
                self._pending = memoryview(part[end:] + self._pending)
                break
        return b"".join(parts) if length <= limit else None

    def _ranged(self, size: int, start: int, stop: int | None) -> Iterator[bytes]:
        """Finds each block's end first, so that its bytes are copied only once."""
        total = self._raw.seek(0, io.SEEK_END)
        at = self._line_after(start - 1) if start else self._mark
        stop = total if stop is None else min(stop, total)
        while at < stop:
            middle = min(at + min(size, MAX_LINE_BYTES), stop)
            end = self._line_after(middle - 1)
            self._raw.seek(at)
            block = self._raw.read(min(end, middle + MAX_LINE_BYTES) - at)
            begun = block.rfind(b"\n", 0, middle - at - 1) + 1
            self.consumed = min(end, stop) - start
            yield block[:begun] + OVERLONG if end - at - begun > MAX_LINE_BYTES else block
            at = max(end, middle)

    def _line_after(self, offset: int) -> int:
        self._raw.seek(offset)
        while part := self._raw.read(4096):
            if (found := part.find(b"\n")) >= 0:
                return offset + found + 1
            offset += len(part)
        return offset


def tidy(block: bytes) -> bytes:
    """Valid UTF-8 without carriage returns, zeros or byte-order marks, ending in a newline."""
    if b"\r" in block:
        block = block.replace(b"\r\n", b"\n").replace(b"\r\n", b"\n").removesuffix(b"\r")
    if np.frombuffer(block, np.int8).min(initial=1) < 1:  # one quick pass for zeros and all that is not ASCII
        block = decoding.repair(block.replace(b"\0", b"")).replace(codecs.BOM_UTF8, b"")
    return block if block.endswith(b"\n") else block + b"\n"


def open_stream(path: str, encoding: str | None = None) -> Stream:
    """Open a path, a URL or "-". Raises InputError if it is missing, or is binary of no known kind."""
    raw = locations.open_raw(path)
    try:
        stream = Stream(path, raw, encoding)
    except InputError:
        if path != locations.STDIN:
            raw.close()
        raise
    if not stream.container and decoding.looks_binary(stream.head):
        stream.close()
        if b"Result" in stream.head[:200] and b"Latency" in stream.head[:200]:
            raise InputError(
                f"{stream.name} is vegeta's binary output. Convert it with `vegeta encode --to json`."
            )
        raise InputError(
            f"{stream.name} is a binary file, not a log. Export it as text; "
            "gzip, bzip2, xz, zstd, Parquet and xlsx are read as they are."
        )
    return stream
