"""Where bytes come from: files, folders, globs, pipes and object stores."""

import glob
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, cast

from collectors.errors import InputError

STDIN = "-"
_URL = re.compile(r"[a-z][a-z0-9+]+(://|::)")


def is_url(path: str) -> bool:
    return bool(_URL.match(path)) and "://" in path


def is_rereadable(path: str) -> bool:
    """False for standard input and pipes, whose bytes are gone once they are read."""
    return path != STDIN and (is_url(path) or os.path.isfile(path) or not os.path.exists(path))


def expand(source: str) -> list[str]:
    """The files that a path, folder, glob or URL stands for, sorted by name."""
    if source == STDIN:
        return [source]
    if is_url(source):
        found = _expand_url(source)
    elif os.path.isdir(source):
        found = _files_under(source)
    elif os.path.exists(source):
        return [source]
    elif glob.has_magic(source):
        matches = glob.glob(os.path.expanduser(source), recursive=True)
        found = [
            file for match in matches for file in (_files_under(match) or [match]) if os.path.isfile(file)
        ]
    else:
        raise InputError(f"{source}: no such file. Check the path.")
    if not found:
        raise InputError(f"{source}: no files there. Name a log file, or a folder or glob that holds some.")
    return sorted(set(found))


def _files_under(folder: str) -> list[str]:
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return [str(path) for path in files if not any(p.startswith(".") for p in path.relative_to(folder).parts)]


def _expand_url(url: str) -> list[str]:
    with _remote(url) as (store, path):
        if store.isfile(path):
            return [url]
        names = store.glob(path) if glob.has_magic(path) else store.find(path)
        return [store.unstrip_protocol(name) for name in names if store.isfile(name)]


@contextmanager
def _remote(url: str) -> Iterator[tuple[Any, str]]:
    try:
        import fsspec
    except ImportError:
        raise InputError(f"{url}: reading a URL needs fsspec: pip install 'opanalysis[cluster]'") from None
    try:
        yield fsspec.core.url_to_fs(url)
    except FileNotFoundError:
        raise InputError(f"{url}: no such file. Check the URL.") from None
    except Exception as error:  # each store's client has exceptions of its own
        raise InputError(f"{url}: {error}") from None


def size_of(path: str) -> int | None:
    """Bytes as stored, where that can be known."""
    if is_url(path):
        with _remote(path) as (store, name):
            return cast(int | None, store.size(name))
    return os.path.getsize(path) if path != STDIN and os.path.isfile(path) else None


def _standard_input() -> BinaryIO:
    """Unbuffered, since Python aborts at exit if a thread is still waiting on a buffered one."""
    if sys.stdin is None:
        raise InputError("Standard input is closed. Pipe a log into it, or name a file.")
    try:
        descriptor = sys.stdin.fileno()
    except (OSError, ValueError):
        return sys.stdin.buffer
    with suppress(ImportError, AttributeError, OSError):
        import fcntl

        fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, 1 << 20)  # fewer and larger reads
    return open(descriptor, "rb", buffering=0, closefd=False)


def open_raw(path: str) -> BinaryIO:
    if path == STDIN:
        return _standard_input()
    if is_url(path):
        with _remote(path) as (store, name):
            return cast(BinaryIO, store.open(name, "rb"))
    try:
        return open(path, "rb", buffering=-1 if os.path.isfile(path) else 0)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except PermissionError:
        raise InputError(f"{path}: permission denied. Run as a user who may read it.") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
