"""An open-loop client: each request leaves on time, whatever became of the earlier ones."""

import asyncio
import socket
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from benchmarks.rig.servers import HOST
from benchmarks.rig.workload import Request

_TIMEOUT_SECONDS = 60


class Outcome(NamedTuple):
    at: float  # When the request was due, in seconds from the start of the run.
    lateness: float  # How much later it left.
    response: float
    ok: bool


def send(port: int, requests: Iterable[Request]) -> list[Outcome]:
    """Send a plan to a loopback port and wait for every answer. Outcomes are in order of completion."""
    return asyncio.run(send_async(port, requests))


async def send_async(port: int, requests: Iterable[Request]) -> list[Outcome]:
    loop = asyncio.get_running_loop()
    began = loop.time()
    outcomes = []

    async def timed(request: Request) -> None:
        sent, ok = loop.time(), False
        with suppress(OSError):
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                ok = (await _exchange(port, request)).startswith(b"200", len("HTTP/1.1 "))
        outcomes.append(Outcome(request.at, sent - began - request.at, loop.time() - sent, ok))

    async with asyncio.TaskGroup() as group:
        for request in requests:
            await asyncio.sleep(began + request.at - loop.time())
            group.create_task(timed(request))
    return outcomes


async def _exchange(port: int, request: Request) -> bytes:
    # Bare sockets cost much less than streams, and the client shares its cores with the servers.
    loop = asyncio.get_running_loop()
    head = f"GET {request.path} HTTP/1.1\r\nHost: rig\r\nUser-Agent: rig/1.0\r\n"
    tail = f"X-Work: {request.work:.6f}\r\nConnection: close\r\n\r\n"
    with socket.socket() as connection:
        connection.setblocking(False)
        await loop.sock_connect(connection, (HOST, port))
        if request.stall:
            await loop.sock_sendall(connection, head.encode())
            await asyncio.sleep(request.stall)
            head = ""
        await loop.sock_sendall(connection, (head + tail).encode())
        answer = b""
        while chunk := await loop.sock_recv(connection, 4096):
            answer += chunk
        return answer
