"""Compression, recognised by content."""

import importlib
import re
import sys
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import Any

_OUTPUT_BYTES = 1 << 20
_MAGIC = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
}


def compression_of(head: bytes) -> str | None:
    return next((name for name, magic in _MAGIC.items() if re.match(magic, head)), None)


def decompress(kind: str, chunks: Iterator[bytes], warn: Callable[[str], None]) -> Iterator[bytes]:
    """Unpack member after member, in bounded memory, as far as the archive is sound."""
    fresh, errors = _codec(kind)
    member = None
    try:
        for chunk in chunks:
            while chunk := chunk if member else chunk.lstrip(b"\0"):  # tape blocks are padded with zeros
                member = member or fresh()
                chunk = yield from _drain(member, chunk)
                if member.eof:
                    member = None
    except errors:
        warn(f"the {kind} data is damaged; only what comes before the damage was read")
        return
    if member:
        warn(f"the {kind} data is cut short; only what comes before the cut was read")


def _codec(kind: str) -> tuple[Callable[[], Any], type[Exception]]:
    if kind == "gzip":
        zlib = importlib.import_module("isal.isal_zlib" if find_spec("isal") else "zlib")  # 2.4 times as fast
        return lambda: zlib.decompressobj(wbits=31), zlib.error
    if kind == "bzip2":
        import bz2

        return bz2.BZ2Decompressor, OSError
    if kind == "xz":
        import lzma

        return lzma.LZMADecompressor, lzma.LZMAError
    zstd = importlib.import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")
    window = {zstd.DecompressionParameter.window_log_max: 31}  # as `zstd --long` writes
    return lambda: zstd.ZstdDecompressor(options=window), zstd.ZstdError


def _drain(member: Any, chunk: bytes) -> Any:
    """Yield what a chunk unpacks to, and return the bytes that follow the member's end."""
    while True:
        output = member.decompress(chunk, _OUTPUT_BYTES)
        yield output
        if member.eof:
            return member.unused_data
        chunk = getattr(member, "unconsumed_tail", b"")
        if not output and not chunk:
            return b""
