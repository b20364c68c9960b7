"""The state file: offsets, counters and models, which must change together.

It is JSON Lines. The first line holds the version, the models and a checkpoint of offsets and counters,
and is written by replacing the file. Each later line is a newer checkpoint. Appending one is cheap enough
to do before any count is shown, and a line torn by a crash leaves the one before it in force.
"""

import codecs
import fcntl
import json
import logging
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from zlib import crc32

from collectors.errors import InputError
from opanalysis import files
from opanalysis.exporter.current_model import CurrentModel
from opanalysis.exporter.state_document import (
    Checkpoint,
    Json,
    decode_checkpoint,
    decode_model,
    encode_checkpoint,
    encode_model,
)

log = logging.getLogger(__name__)

VERSION = 2
_FORMAT = "opanalysis-state"
_OPENING = json.dumps({"format": _FORMAT}).encode()[:-1]
_MARK = re.compile(rb'\s*\{\s*"format"\s*:\s*"%s"' % _FORMAT.encode())
_HEAD_BYTES = 4096
_MOST_APPENDED_BYTES = 1 << 20
_DAMAGE = (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError)


class StateFile:
    """Holds a lock on the file until `close`. Raises InputError for a file that is not ours to write."""

    def __init__(self, path: str) -> None:
        self.path = Path(path)
        self.errors = 0
        self._appended: float = float("inf")  # until the file is known to end in a whole line
        self._failing = False
        self._last_line = ""
        self._saved_models: dict[str, CurrentModel] = {}
        self._lock: int | None = None
        self._refuse_a_strangers_file()
        self._take_lock()

    def close(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def load(self) -> tuple[Checkpoint, dict[str, CurrentModel]]:
        """The latest checkpoint and the models, both empty at first. A damaged state is set aside."""
        if not self.path.is_file() or not (data := self.path.read_bytes()):
            return Checkpoint(), {}
        try:
            first, *later = [line for line in data.split(b"\n")[:-1] if line.strip()]
            head = json.loads(first)
            if head["version"] > VERSION:
                raise InputError(
                    f"{self.path} has version {head['version']} of the state format, and this release reads "
                    f"up to {VERSION}. Upgrade opanalysis, or move the file away to start afresh."
                )
            stored = json.loads(later[-1]) if later else head["checkpoint"]
            if stored.pop("checksum") != _checksum(stored):
                raise ValueError("its checksum is wrong")
            return decode_checkpoint(stored), _usable_models(head["models"])
        except InputError:
            raise
        except _DAMAGE:
            self._set_aside()
            return Checkpoint(), {}

    def save(self, checkpoint: Checkpoint, models: Mapping[str, CurrentModel], *, durably: bool) -> None:
        """`durably` waits for the disk, as a new model does. A failure is counted, and never raised."""
        stored = encode_checkpoint(checkpoint)
        stored = {**stored, "checksum": _checksum(stored)}
        line = json.dumps(stored, allow_nan=False) + "\n"
        relearned = list(map(id, models.values())) != list(map(id, self._saved_models.values()))
        try:
            if durably or relearned or self._appended > _MOST_APPENDED_BYTES or not self.path.is_file():
                encoded = {name: encode_model(current) for name, current in models.items()}
                head = {"format": _FORMAT, "version": VERSION, "checkpoint": stored, "models": encoded}
                files.write_text(self.path, json.dumps(head, allow_nan=False) + "\n")
                self._appended, self._saved_models = 0, dict(models)
            elif line != self._last_line:
                with self.path.open("ab") as file:
                    self._appended += file.write(line.encode())
        except OSError as error:
            if not self._failing:
                cause = os.strerror(error.errno or 0)
                log.error("Cannot write the state file %s: %s. Metrics go on.", self.path, cause)
            self.errors, self._failing, self._appended = self.errors + 1, True, float("inf")
        else:
            self._failing, self._last_line = False, line

    def _refuse_a_strangers_file(self) -> None:
        """A crash can leave ours cut short or full of zeros, and nothing else is taken for a state."""
        if not self.path.is_file():
            return
        try:
            with self.path.open("rb") as file:
                head = file.read(_HEAD_BYTES).removeprefix(codecs.BOM_UTF8)
                zeros = not head.strip(b"\0") and not any(
                    block.strip(b"\0") for block in iter(lambda: file.read(1 << 20), b"")
                )
        except OSError as error:
            raise InputError(f"The state file {self.path} cannot be read: {error.strerror}.") from None
        if not (zeros or _MARK.match(head) or _OPENING.startswith(head)):
            raise InputError(
                f"{self.path} exists and is not a state file that opanalysis wrote, so it is left as it is. "
                "Give --state another name."
            )

    def _take_lock(self) -> None:
        """The state is replaced whenever it is written whole, so the lock is on a file beside it."""
        if not files.is_file(self.path):
            return
        real = Path(os.path.realpath(self.path))
        try:
            self._lock = os.open(real.with_name(f".{real.name}.lock"), os.O_RDWR | os.O_CREAT, 0o666)
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.close()
            raise InputError(
                f"The state file {self.path} is locked, because another opanalysis is using it. "
                "Stop that one, or give each its own --state."
            ) from None
        except OSError as error:
            log.warning("The state file %s cannot be locked: %s.", self.path, error.strerror)

    def _set_aside(self) -> None:
        aside, number = Path(f"{self.path}.corrupt"), 1
        while os.path.lexists(aside):
            aside, number = Path(f"{self.path}.corrupt.{number}"), number + 1
        with suppress(OSError):  # then it cannot be written either, which is counted
            Path(os.path.realpath(self.path)).replace(aside)
        log.warning("The state file %s is corrupt. It is now %s; counting starts afresh.", self.path, aside)


def _usable_models(stored: Json) -> dict[str, CurrentModel]:
    """A model can be learned again, so a bad one does not cost the counters."""
    models = {}
    for station, each in stored.items():
        try:
            models[station] = decode_model(each)
        except (InputError, *_DAMAGE) as error:
            log.warning("%s: the saved model cannot be used, and will be learned again: %s", station, error)
    return models


def _checksum(checkpoint: Json) -> int:
    return crc32(json.dumps(checkpoint).encode())
