"""The state file: offsets, counters and models, which must change together.

It is JSON Lines. The first line holds the version, the models and a checkpoint of offsets and counters,
and is written by replacing the file. Each later line is a newer checkpoint. Appending one is cheap enough
to do before any count is shown, and a line torn by a crash leaves the one before it in force.
"""

import json
import logging
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any
from zlib import crc32

from collectors.errors import InputError
from opanalysis.files import write_text

log = logging.getLogger(__name__)

VERSION = 1
_FORMAT = "opanalysis-state"
_MOST_APPENDED_BYTES = 1 << 20

Json = dict[str, Any]


class NewerStateError(InputError):
    """Written by a later release. It is not corrupt, and must not be set aside."""


class StateFile:
    def __init__(self, path: str) -> None:
        self.path = Path(path)
        self.errors = 0
        self._appended: float = float("inf")  # until the file is known to end in a whole line
        self._failing = False
        self._last_line = ""

    def load(self) -> tuple[Json, Json]:
        """The models and the latest checkpoint, both empty at first. ValueError and kin mean corruption."""
        if not self.path.is_file():
            return {}, {}
        first, *later, _torn = self.path.read_bytes().split(b"\n")
        head = json.loads(first)
        if head["format"] != _FORMAT:
            raise ValueError("it is no state file")
        if head["version"] > VERSION:
            raise NewerStateError(
                f"{self.path} has version {head['version']} of the state format, and this release reads "
                f"up to {VERSION}. Upgrade opanalysis, or move the file away to start afresh."
            )
        checkpoint = json.loads(later[-1]) if later else head["checkpoint"]
        if checkpoint.pop("checksum") != _checksum(checkpoint):
            raise ValueError("its checksum is wrong")
        return head["models"], checkpoint

    def set_aside(self) -> None:
        aside = self.path.with_name(self.path.name + ".corrupt")
        try:
            self.path.replace(aside)
            log.warning(
                "The state file %s is corrupt. It is now %s; counting starts afresh.", self.path, aside
            )
        except OSError as error:
            log.warning("The state file %s is corrupt, and cannot be moved: %s.", self.path, error.strerror)

    def save(self, checkpoint: Json, models: Callable[[], Mapping[str, Json]], *, whole: bool) -> None:
        """`whole` rewrites the models too, and waits for the disk. A failure is counted, and never raised."""
        checkpoint = checkpoint | {"checksum": _checksum(checkpoint)}
        line = json.dumps(checkpoint, allow_nan=False) + "\n"
        try:
            if whole or self._appended > _MOST_APPENDED_BYTES or not self.path.is_file():
                head = {"format": _FORMAT, "version": VERSION, "checkpoint": checkpoint, "models": models()}
                write_text(self.path, json.dumps(head, allow_nan=False) + "\n")
                self._appended = 0
            elif line != self._last_line:
                with self.path.open("a", encoding="ascii") as file:
                    self._appended += file.write(line)
        except OSError as error:
            if not self._failing:
                cause = os.strerror(error.errno or 0)
                log.error("Cannot write the state file %s: %s. Metrics go on.", self.path, cause)
            self.errors, self._failing, self._appended = self.errors + 1, True, float("inf")
        else:
            self._failing, self._last_line = False, line


def _checksum(checkpoint: Json) -> int:
    return crc32(json.dumps(checkpoint).encode())
