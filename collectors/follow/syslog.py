"""Syslog over UDP. Each datagram becomes a line, still in its envelope."""

import socket
import threading
from urllib.parse import urlsplit

from collectors.errors import InputError
from collectors.follow.follower import POLL_BYTES, Follower, Lines, Mailbox

SCHEMES = ("udp://", "syslog://")
_MOST_SENDERS = 64  # the rest count as one


class SyslogFollower(Follower):
    def __init__(self, source: str) -> None:
        super().__init__([source])
        self._socket = _bound(source)
        self._mailbox = Mailbox()
        self._thread = threading.Thread(target=self._receive, name="syslog", daemon=True)
        self._thread.start()

    def poll(self, now: float) -> list[Lines]:
        found = self._mailbox.take()
        self.behind = sum(len(lines.data) for lines in found) >= POLL_BYTES
        return found

    def close(self) -> None:
        self._mailbox.close()
        self._thread.join()
        self._socket.close()

    def _receive(self) -> None:
        senders: set[str] = set()
        while not self._mailbox.closed:
            try:
                message, (sender, *_) = self._socket.recvfrom(65535)
            except OSError:
                continue
            if len(senders) < _MOST_SENDERS:
                senders.add(sender)
            if message := message.rstrip(b"\r\n\0"):
                self._mailbox.put(sender if sender in senders else "other senders", message + b"\n")


def _bound(source: str) -> socket.socket:
    try:
        address = urlsplit(source)
        host, port = address.hostname or "127.0.0.1", address.port
    except ValueError:
        port = None
    if not port:
        raise InputError(f"{source} needs a port. Write it like udp://127.0.0.1:5140.")
    receiver = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
    try:
        receiver.bind((host, port))
    except OSError as error:
        receiver.close()
        raise InputError(
            f"Cannot receive syslog on {source}: {error.strerror or error}. Choose another address."
        ) from None
    receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 8 << 20)  # the kernel grants what it may
    receiver.settimeout(0.2)
    return receiver
