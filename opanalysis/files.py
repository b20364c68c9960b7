"""Writing outputs so that nothing is lost: never over an input or a stranger's file, and never by halves."""

import os
import re
import stat
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from opanalysis.errors import ParameterError

FilePath = str | os.PathLike[str]

_HEAD_BYTES = 4096
_GZIP = b"\x1f\x8b"
_DESCRIPTOR = re.compile(r"/dev/std(out|err)|/(dev|proc/[^/]+)/fd/\d+")
_ROTATED = r"[.-]\d[\d-]*(\.(gz|bz2|xz|zst))?"


@dataclass(frozen=True)
class OutputKind:
    """A kind of file that we write. `opening` must match how every release has begun one."""

    name: str
    opening: bytes  # a regular expression

    def wrote(self, path: FilePath) -> bool:
        try:
            with open(path, "rb") as file:
                head = file.read(_HEAD_BYTES)
            if head.startswith(_GZIP):
                head = zlib.decompressobj(wbits=31).decompress(head, _HEAD_BYTES)
        except (OSError, zlib.error):
            return False
        return re.match(self.opening, head, re.DOTALL) is not None


CSV = OutputKind(
    "a table",
    rb"station,start,seconds,arrivals,completions,failures,flow_balance,"
    rb"|station,\w+,start,seconds,completions,throughput,mean_response_seconds"
    rb"|rate,load,users,servers,[\w,]*,backlog_growth,"
    rb"|concurrency,throughput,throughput_low,throughput_high\n"
    rb"|namespace,name,[\w,]*capacity_per_replica,",
)
PAGE = OutputKind(
    "a report",
    rb'\s*<!DOCTYPE html>.*(<meta name="generator" content="opanalysis'
    rb"""|img-src data:; base-uri 'none'; form-action 'none'">.*<link rel="icon" href="data:,">)""",
)
MODEL = OutputKind("a model", rb'\s*\{\s*"format"\s*:\s*"opanalysis-model"')
RECORDING = OutputKind("a recording", rb'\{"opanalysis_recording":')
SIMULATED_LOG = OutputKind(
    "a simulated log", rb'[^\n]*"opanalysis-simulate"|start,end,duration_seconds\n(2026-01-01T|\Z)'
)


def is_file(path: FilePath) -> bool:
    """Whether writing there replaces a file, as it does not for `-`, /dev/stdout, a device or a pipe."""
    if path == "-" or _DESCRIPTOR.fullmatch(os.path.abspath(path)):
        return False
    return os.path.isfile(path) or not os.path.exists(path)


def same_file(one: FilePath | int, other: FilePath | int) -> bool:
    """By any path or link. A number is a file descriptor."""
    try:
        return os.path.samestat(os.stat(one), os.stat(other))
    except (OSError, ValueError):
        return False


def check_output(
    path: FilePath,
    kind: OutputKind,
    inputs: Iterable[FilePath] = (),
    *,
    force: bool = False,
    force_name: str = "--force",
) -> None:
    """Refuse to write an input or, unless forced, over anything but an empty file or our own of this kind."""
    inputs = [os.fspath(each) for each in inputs]
    written = 1 if path == "-" else path
    if os.path.isfile(written) and any(same_file(written, 0 if each == "-" else each) for each in inputs):
        place = "standard output" if path == "-" else os.fspath(path)
        raise ParameterError(f"Writing {place} would overwrite an input. Choose another name for the output.")
    if os.path.isdir(path) and path != "-":
        raise ParameterError(f"Cannot write {os.fspath(path)}: it is a folder. Name a file.")
    if not is_file(path):
        return
    folder = os.path.dirname(os.path.realpath(path))
    if not os.path.isdir(folder):
        raise ParameterError(f"Cannot write {os.fspath(path)}: its folder does not exist.")
    if force or not os.path.exists(path):
        return
    if not (kind.wrote(path) if os.path.getsize(path) else not _was_just_rotated(path, inputs)):
        raise ParameterError(
            f"{os.fspath(path)} exists and is not {kind.name} that opanalysis wrote, so it is left as it is. "
            f"Choose another name for the output, or add {force_name} to overwrite it."
        )


def _was_just_rotated(path: FilePath, inputs: list[str]) -> bool:
    """An empty access.log beside access.log.1 is a live log, which its server holds open."""
    older = re.compile(re.escape(os.path.abspath(path)) + _ROTATED)
    return any(older.fullmatch(os.path.abspath(each)) for each in inputs)


@contextmanager
def replacing(path: FilePath) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is whole, and keeps the old one's permissions."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".opanalysis-{os.urandom(8).hex()}.tmp")
    try:
        if not is_file(path):
            with open(path, "ab") as stream:  # behind /dev/stdout may be a file that a shell appends to
                yield stream
            return
        with draft.open("xb") as file:
            with suppress(OSError):
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def write_text(path: FilePath, text: str) -> None:
    """Write atomically. `-` is standard output."""
    if path == "-":
        sys.stdout.write(text)
        return
    with replacing(path) as file:
        file.write(text.encode("utf-8", "backslashreplace"))
