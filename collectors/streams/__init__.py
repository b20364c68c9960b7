"""Any path, URL or pipe as decompressed UTF-8 bytes. The one place that opens and decodes files."""

from collectors.streams.decoding import decode, is_utf8, repair
from collectors.streams.locations import STDIN, expand, is_rereadable, size_of
from collectors.streams.stream import (
    BLOCK_BYTES,
    HEAD_BYTES,
    MAX_LINE_BYTES,
    OVERLONG,
    Stream,
    open_stream,
    tidy,
)

__all__ = [
    "BLOCK_BYTES",
    "HEAD_BYTES",
    "MAX_LINE_BYTES",
    "OVERLONG",
    "STDIN",
    "Stream",
    "decode",
    "expand",
    "is_rereadable",
    "is_utf8",
    "open_stream",
    "repair",
    "size_of",
    "tidy",
]
