"""What every application needs in order to run: a folder, a port, a core and a client."""

import asyncio
import os
import random
import shutil
import socket
import subprocess
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks.rig.servers import HOST, NGINX_FORMAT

APPLICATION_CORE = 0
GENERATOR_CORE = 1
CONNECTIONS = 16  # Of a client's pool, and of the closed loop that measures the capacity.
_PATIENCE_SECONDS = 60


class Target(NamedTuple):
    """A running application. `ask` sends one request and raises if it fails."""

    ask: Callable[[str], Awaitable[object]]
    access_log: Path | None = None  # Without one, the client's own timings are the log.


class Application(NamedTuple):
    about: str
    prepare: Callable[[Path], None]  # Fills an empty folder, which is kept from run to run.
    running: Callable[[Path], AbstractAsyncContextManager[Target]]
    mix: Sequence[str]  # Equally likely requests. Each {} stands for a number from 1 to `keys`.
    keys: int = 1

    def request(self, kind: int, rng: random.Random) -> str:
        template = self.mix[kind % len(self.mix)]
        return template.format(*(rng.randint(1, self.keys) for _ in range(template.count("{}"))))


def free_port() -> int:
    with socket.create_server((HOST, 0)) as listener:
        return int(listener.getsockname()[1])


def program(name: str) -> str:
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    if path is None:
        raise FileNotFoundError(f"{name} is not on the PATH: see benchmarks/recordings/applications")
    return path


def execute(name: str, *arguments: object, stdin: str = "") -> None:
    command = [program(name), *map(str, arguments)]
    subprocess.run(command, input=stdin, text=True, stdout=subprocess.DEVNULL, check=True)


@contextmanager
def daemon(
    folder: Path, port: int, name: str, *arguments: object, core: int = APPLICATION_CORE
) -> Iterator[None]:
    """Run a server on one core, from the moment that it accepts connections."""
    output = folder / f"{name}.out"
    command = ["taskset", "-c", str(core), program(name), *map(str, arguments)]
    with output.open("wb") as file:
        process = subprocess.Popen(command, cwd=folder, stdin=subprocess.DEVNULL, stdout=file, stderr=file)
    try:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not _accepts(port):
            if process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"{name} did not start: {output.read_text()}")
            time.sleep(0.05)
        yield
    finally:
        process.terminate()
        process.wait(_PATIENCE_SECONDS)


@asynccontextmanager
async def behind_nginx(folder: Path, location: str) -> AsyncIterator[Target]:
    """nginx on the load generator's core, passing every request on as the directives in `location` say."""
    port, log = free_port(), folder / "access.log"
    log.write_text("")
    buffered = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    (folder / "nginx.conf").write_text(f"""
        daemon off; pid nginx.pid; {"user root;" if os.geteuid() == 0 else ""}
        events {{ worker_connections 8192; }}
        http {{
            {" ".join(f"{name}_temp_path {name};" for name in buffered)}
            proxy_buffers 64 16k; fastcgi_buffers 64 16k;
            log_format timed '{NGINX_FORMAT}';
            access_log {log.name} timed;
            server {{ listen {HOST}:{port} backlog=2048; location / {{ {location} }} }}
        }}
    """)
    with daemon(folder, port, "nginx", "-p", folder, "-c", "nginx.conf", "-e", "stderr", core=GENERATOR_CORE):
        yield Target(partial(_get, port), log)


async def _get(port: int, path: str) -> None:
    loop = asyncio.get_running_loop()
    head = f"GET {path} HTTP/1.1\r\nHost: localhost\r\nUser-Agent: load/1.0\r\nAccept-Encoding: gzip\r\n"
    with socket.socket() as connection:
        connection.setblocking(False)
        await loop.sock_connect(connection, (HOST, port))
        await loop.sock_sendall(connection, f"{head}Connection: close\r\n\r\n".encode())
        first = await loop.sock_recv(connection, 1 << 16)
        while await loop.sock_recv(connection, 1 << 16):
            pass
    if not first.startswith(b"HTTP/1.1 200"):
        raise RuntimeError(f"{path}: {first[:400]!r}")


def _accepts(port: int) -> bool:
    with suppress(OSError), socket.create_connection((HOST, port), timeout=1):
        return True
    return False
