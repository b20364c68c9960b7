"""Standard input, or a named pipe."""

import os
import select
import threading

from collectors.follow.follower import POLL_BYTES, Follower, Lines, Mailbox
from collectors.streams import MAX_LINE_BYTES, OVERLONG, STDIN


class PipeFollower(Follower):
    """A thread drains the pipe, whose small buffer would otherwise stall the writer between polls."""

    def __init__(self, source: str) -> None:
        super().__init__([source])
        self._name = "standard input" if source == STDIN else source
        # Holding a named pipe open for writing too lets its writers come and go.
        mode = os.O_RDONLY if source.startswith(("/dev/", "/proc/")) else os.O_RDWR
        self._descriptor = os.dup(0) if source == STDIN else os.open(source, mode)
        self._mailbox = Mailbox()
        self._thread = threading.Thread(target=self._receive, name="pipe", daemon=True)
        self._thread.start()

    def poll(self, now: float) -> list[Lines]:
        ended = not self._thread.is_alive()
        found = self._mailbox.take()
        self.behind = sum(len(lines.data) for lines in found) >= POLL_BYTES
        if ended and not found:
            self.problems = dict.fromkeys(self.problems, f"{self._name} has ended")
        return found

    def close(self) -> None:
        self._mailbox.close()
        self._thread.join()
        os.close(self._descriptor)

    def _receive(self) -> None:
        begun, overlong = b"", False
        while (data := self._read()) is not None:
            if overlong:
                _, newline, data = data.partition(b"\n")
                overlong = not newline
            whole, newline, begun = (begun + data).rpartition(b"\n")
            if newline:
                self._mailbox.put(self._name, whole + newline)
            if len(begun) > MAX_LINE_BYTES:
                self._mailbox.put(self._name, OVERLONG)
                begun, overlong = b"", True
        if begun and not self._mailbox.closed:
            self._mailbox.put(self._name, begun + b"\n")

    def _read(self) -> bytes | None:
        try:
            while not self._mailbox.closed:
                if select.select([self._descriptor], [], [], 0.2)[0]:
                    return os.read(self._descriptor, 1 << 20) or None
        except OSError:
            pass
        return None
