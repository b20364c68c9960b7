"""Spreading log pieces over a Dask cluster. Workers send back measurements, never the lines."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from collectors import logs
from collectors.errors import InputError
from opanalysis.laws.measurements import MeasureOptions
from opanalysis.laws.stretches import MOST_ROWS
from opanalysis.pipeline.parts import Part, measure_piece
from opanalysis.version import __version__

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60


def measure_on_cluster(
    address: str, work: Sequence[tuple[logs.Piece, MeasureOptions]], progress: Callable[[float], None]
) -> Iterator[Part]:
    """Each piece's result, in order. Dask runs a lost worker's pieces again, and each is taken once."""
    if any(piece.path == "-" for piece, _ in work):
        raise InputError(
            "Workers cannot read standard input. Give --scheduler files or URLs that they can open."
        )
    rows = rows_for(len(work))
    with _connect(address) as client:
        from distributed import KilledWorker

        pending: deque[tuple[logs.Piece, Any]] = deque()
        waiting = deque(work)
        while waiting or pending:
            # Enough in flight to keep every thread busy, and few enough that results do not pile up.
            in_flight = 4 * max(1, sum(client.nthreads().values()))
            while waiting and len(pending) < in_flight:
                piece, options = waiting.popleft()
                pending.append(
                    (piece, client.submit(measure_remotely, piece, options, rows, __version__, pure=False))
                )
            piece, future = pending.popleft()
            try:
                part: Part = future.result()
            except KilledWorker:
                raise InputError(f"Workers kept dying on {piece.path}. Give them more memory.") from None
            except (InputError, OSError) as error:
                raise InputError(f"On a worker: {error} Every worker needs the same files or URLs.") from None
            progress(piece.size or 0)
            yield part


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


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. In the opanalysis checkout, run: pip install '.[cluster]'"
        ) from None
    try:
        client: Any = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}. Check the address.") from None
    try:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
    except TimeoutError:
        client.close()
        raise InputError(f"The scheduler at {address} has no workers. Run: dask worker {address}") from None
    return client
