"""Where compiled code is kept when neither the install nor the home directory can be written."""

import os
import stat
import tempfile
from pathlib import Path


def private_directory() -> Path | None:
    """A temporary directory that only this user can write, since what is cached there gets executed."""
    try:
        directory = Path(tempfile.gettempdir()) / f"opanalysis-cache-{os.getuid()}"
        directory.mkdir(mode=0o700, exist_ok=True)
        found = directory.lstat()
    except (OSError, AttributeError):  # Windows has no getuid
        return None
    private = stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077
    return directory if private else None


def redirect_if_homeless() -> None:
    """For the whole process, so that the collectors' scanner is kept too. Call it before importing Numba."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if not any(os.access(place, os.W_OK) for place in (cache, cache.parent)) and (
        directory := private_directory()
    ):
        os.environ.setdefault("NUMBA_CACHE_DIR", str(directory))
