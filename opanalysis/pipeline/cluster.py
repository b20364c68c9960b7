"""Spreading log pieces over a Dask cluster. Workers send back measurements, never the lines."""

import logging
import pickle
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from collectors import logs
from collectors.errors import InputError
from opanalysis.laws.measurements import MeasureOptions
from opanalysis.laws.stretches import MOST_ROWS
from opanalysis.pipeline.parts import Part, measure_piece
from opanalysis.version import __version__

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60
_CHECK_SECONDS = 1  # between looks at whether the cluster is still there


def measure_on_cluster(
    address: str, work: Sequence[tuple[logs.Piece, MeasureOptions]], progress: Callable[[float], None]
) -> Iterator[Part]:
    """Each piece's result, in order. Dask runs a lost worker's pieces again, and each is taken once."""
    if any(piece.path == "-" for piece, _ in work):
        raise InputError(
            "Workers cannot read standard input. Give --scheduler files or URLs that they can open."
        )
    rows = rows_for(len(work))
    with _connected(address) as client:
        pending: deque[tuple[logs.Piece, Any]] = deque()
        waiting = deque(work)
        while waiting or pending:
            # Enough in flight to keep every thread busy, and few enough that results do not pile up.
            in_flight = 4 * max(1, sum(client.nthreads().values()))
            while waiting and len(pending) < in_flight:
                piece, options = waiting.popleft()
                task = pickle.dumps(_SealedCall(piece, options, rows))
                pending.append((piece, client.submit(pickle.loads, task, pure=False)))
            piece, future = pending.popleft()
            part = _result(client, future, piece, address)
            progress(piece.size or 0)
            yield part


class _SealedCall:
    """Measures a piece when unpickled. The scheduler sees only bytes, and so needs no opanalysis."""

    def __init__(self, piece: logs.Piece, options: MeasureOptions, rows: int) -> None:
        self._arguments = (piece, options, rows, __version__)

    def __reduce__(self) -> tuple[Callable[..., Part], tuple[object, ...]]:
        return measure_remotely, self._arguments


def _result(client: Any, future: Any, piece: logs.Piece, address: str) -> Part:
    from distributed import KilledWorker

    while not future.done():
        with suppress(TimeoutError):
            future.exception(timeout=_CHECK_SECONDS)
        if not future.done():
            _await_workers(client, address)
    if future.status != "error":
        part: Part = future.result()
        return part
    error = future.exception()
    if isinstance(error, KilledWorker | MemoryError):
        raise InputError(f"Workers kept dying on {piece.path}. Give them more memory.")
    if isinstance(error, InputError | OSError):
        raise InputError(f"On a worker: {error} Every worker needs the same files or URLs.")
    raise InputError(f"On a worker: {error!r}. Install opanalysis {__version__} on every worker.")


def rows_for(pieces: int) -> int:
    """How many requests each piece may send for the fit. Of many pieces, a few stretches each are enough."""
    return max(2 * MOST_ROWS // pieces, MOST_ROWS // 4)


def measure_remotely(
    piece: logs.Piece, options: MeasureOptions, rows: int, version: str = __version__
) -> Part:
    if version != __version__:
        raise InputError(f"opanalysis is {__version__} here and {version} on the client. Install the same.")
    part = measure_piece(piece, options)
    for station in part.stations.values():
        station.stretches.compact(rows)
    return part


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. In the opanalysis checkout, run: pip install '.[cluster]'"
        ) from None
    with _unlogged():
        try:
            client: Any = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
        except Exception as error:  # each kind of address fails in its own way
            raise InputError(f"No Dask scheduler answers at {address}: {error}. Check the address.") from None
        try:
            _await_workers(client, address)
            yield client
        except InputError:
            raise
        except Exception as error:  # a lost scheduler shows as whatever the client was doing at the time
            raise InputError(
                f"The Dask scheduler at {address} stopped answering ({error!r:.200}). "
                "Look at its log and run again, or leave out --scheduler."
            ) from None
        finally:
            with suppress(Exception):
                client.close(timeout=_CHECK_SECONDS)


def _await_workers(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
    except TimeoutError:
        raise InputError(f"The scheduler at {address} has no workers. Run: dask worker {address}") from None


@contextmanager
def _unlogged() -> Iterator[None]:
    """Dask logs a traceback for each failure that we report in a sentence."""
    loggers = {logger: logger.level for logger in map(logging.getLogger, ("distributed", "tornado"))}
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in loggers.items():
            logger.setLevel(level)
