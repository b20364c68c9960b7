"""What every followed source offers."""

import threading
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from collectors.follow.positions import FilePositions

POLL_BYTES = 2 << 20  # about the most that one poll returns


@dataclass(frozen=True)
class Lines:
    """Whole lines from one `origin`: a followed name, which outlives rotations, or a sender.

    `context` is the file's header and the lines just before `data`, when reading began in its middle.
    They tell a parser the format, and are not to be counted.
    """

    origin: str
    data: bytes
    context: bytes = b""


class Follower(ABC):
    behind = False  # more can be read at once
    rotated = False  # in the last poll a file was replaced, so a position saved earlier is of less use

    def __init__(self, sources: Sequence[str]) -> None:
        self.problems: dict[str, str | None] = dict.fromkeys(sources)  # why each cannot be read at present

    @abstractmethod
    def poll(self, now: float) -> list[Lines]:
        """What has come since the last poll. It neither waits nor raises."""

    @abstractmethod
    def close(self) -> None: ...

    def position(self) -> FilePositions | None:
        """None where nothing can be read again."""
        return None


class Mailbox:
    """Lines on their way from a receiving thread to a poll. It holds the thread up when it is full."""

    def __init__(self) -> None:
        self._room = threading.Condition()
        self._parts: defaultdict[str, list[bytes]] = defaultdict(list)
        self._size = 0
        self.closed = False

    def put(self, origin: str, data: bytes) -> None:
        with self._room:
            self._room.wait_for(lambda: self._size < 4 * POLL_BYTES or self.closed)
            self._parts[origin].append(data)
            self._size += len(data)

    def take(self) -> list[Lines]:
        with self._room:
            parts, self._parts, self._size = self._parts, defaultdict(list), 0
            self._room.notify()
        return [Lines(origin, b"".join(data)) for origin, data in parts.items()]

    def close(self) -> None:
        with self._room:
            self.closed = True
            self._room.notify()
