"""nginx, HAProxy and gunicorn as context managers, each in its own temporary folder.

Each server inherits a socket that is already listening, so no two can race for a port.
"""

import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

HOST = "127.0.0.1"
STATIC_PREFIX = "/static"
NGINX_FORMAT = (
    '$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent '
    '"$http_referer" "$http_user_agent" rt=$request_time urt=$upstream_response_time msec=$msec'
)
_PATIENCE_SECONDS = 60
_BACKLOG = 2048


@dataclass
class _Server:
    port: int
    folder: Path
    process: subprocess.Popen[bytes]

    def _await(self, condition: Callable[[], bool], what: str) -> None:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not condition():
            if self.process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"gave up waiting for {what}: {(self.folder / 'stderr').read_text()}")
            time.sleep(0.02)


@dataclass
class Pool(_Server):
    """Synchronous workers that take connections from one queue, in order."""

    listener: socket.socket

    def stop_listening(self) -> None:
        """Refuse connections, as a host does whose server has died."""
        self.listener.shutdown(socket.SHUT_RDWR)

    @property
    def workers(self) -> int:
        return len(list(self.folder.glob("*.ready")))

    def resize(self, workers: int) -> None:
        """Returns once that many serve. A worker that is removed finishes its request first."""
        if workers < 1:
            raise ValueError("a pool needs at least one worker")
        # One at a time, because the kernel merges signals that are pending together.
        while (now := self.workers) != workers:
            self.process.send_signal(signal.SIGTTIN if now < workers else signal.SIGTTOU)
            self._await(lambda: self.workers != now, f"{workers} workers")


@dataclass
class Proxy(_Server):
    log: Path


class Nginx(Proxy):
    def reopen_log(self) -> None:
        """What logrotate asks for after it has renamed the log."""
        self.process.send_signal(signal.SIGUSR1)
        self._await(self.log.exists, "a new log")


@contextmanager
def gunicorn(workers: int) -> Iterator[Pool]:
    here = Path(__file__).resolve().parent
    with _place() as (folder, listener):
        command = [sys.executable, "-m", "gunicorn", f"--config={here / 'worker.py'}", f"--pythonpath={here}"]
        command += [f"--workers={workers}", f"--bind=fd://{listener.fileno()}"]
        with _running(command, folder, listener) as process:
            pool = Pool(listener.getsockname()[1], folder, process, listener)
            pool._await(lambda: pool.workers == workers, "gunicorn")
            yield pool


@contextmanager
def nginx(upstreams: Sequence[int], log: Path | None = None, log_format: str = "") -> Iterator[Nginx]:
    """Round robin over the ports. nginx itself answers /static. With several, `ua=` names each."""
    log_format = log_format or NGINX_FORMAT + (" ua=$upstream_addr" if len(upstreams) > 1 else "")
    with _place() as (folder, listener):
        port, log = listener.getsockname()[1], (log or folder / "access.log").resolve()
        scratch = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        (folder / "nginx.conf").write_text(f"""
            daemon off; pid nginx.pid; {"user root;" if os.geteuid() == 0 else ""}
            events {{ worker_connections 4096; }}
            http {{
                {" ".join(f"{name}_temp_path {name};" for name in scratch)}
                log_format rig '{log_format}';
                access_log "{log}" rig;
                upstream app {{ {" ".join(f"server {HOST}:{each} max_fails=0;" for each in upstreams)} }}
                server {{
                    listen {HOST}:{port} backlog={_BACKLOG};
                    location {STATIC_PREFIX} {{ return 200 ok; }}
                    location / {{ proxy_pass http://app; }}
                }}
            }}
        """)
        command = [_program("nginx"), "-p", str(folder), "-c", "nginx.conf", "-e", "stderr"]
        with _running(command, folder, listener, NGINX=f"{listener.fileno()};") as process:
            proxy = Nginx(port, folder, process, log)
            proxy._await((folder / "nginx.pid").exists, "nginx")
            yield proxy


@contextmanager
def haproxy(backends: Sequence[int], maxconn: int) -> Iterator[Proxy]:
    """One queue in the proxy, before backends that get `maxconn` requests at a time each."""
    with _place() as (folder, listener):
        lines = [
            "global", "nbthread 1", "maxconn 400", "log stdout format rfc3164 local0", "hard-stop-after 5s",
            "defaults", "mode http", "log global", "option httplog",
            *(f"timeout {phase} 60s" for phase in ("connect", "client", "server", "queue")),
            "frontend web", f"bind fd@{listener.fileno()}", "default_backend app",
            "monitor-uri /ready", "http-request set-log-level silent if { path /ready }",
            "backend app",
            *(f"server app{n} {HOST}:{port} maxconn {maxconn}" for n, port in enumerate(backends, 1)),
        ]  # fmt: skip
        (folder / "haproxy.cfg").write_text("\n".join(lines) + "\n")
        with _running([_program("haproxy"), "-db", "-f", "haproxy.cfg"], folder, listener) as process:
            proxy = Proxy(listener.getsockname()[1], folder, process, folder / "stdout")
            proxy._await(lambda: _answers(proxy.port), "HAProxy")
            yield proxy


def _answers(port: int) -> bool:
    with suppress(OSError), socket.create_connection((HOST, port), timeout=1) as connection:
        connection.sendall(b"GET /ready HTTP/1.0\r\n\r\n")
        return bool(connection.recv(1024))
    return False


def _program(name: str) -> str:
    # Debian keeps servers in /usr/sbin, which is not on an ordinary user's PATH.
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    if path is None:
        raise FileNotFoundError(f"{name} is not installed: apt-get install {name}")
    return path


@contextmanager
def _place() -> Iterator[tuple[Path, socket.socket]]:
    with (
        tempfile.TemporaryDirectory(prefix="rig-") as folder,
        socket.create_server((HOST, 0), backlog=_BACKLOG) as listener,
    ):
        listener.setblocking(False)
        yield Path(folder), listener


@contextmanager
def _running(
    command: list[str], folder: Path, listener: socket.socket, **environment: str
) -> Iterator[subprocess.Popen[bytes]]:
    with (folder / "stdout").open("ab") as stdout, (folder / "stderr").open("ab") as stderr:
        process = subprocess.Popen(
            command,
            cwd=folder,
            env=os.environ | environment,
            stdin=subprocess.DEVNULL,
            stdout=stdout,
            stderr=stderr,
            pass_fds=[listener.fileno()],
        )
    try:
        yield process
    finally:
        process.terminate()
        process.wait(_PATIENCE_SECONDS)
