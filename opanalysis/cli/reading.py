"""Reading a command's sources, with a progress bar, while the code that comes next is imported."""

import importlib
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from opanalysis.cli import output

if TYPE_CHECKING:
    from opanalysis.pipeline.settings import RunOptions
    from opanalysis.pipeline.sources import Source
    from opanalysis.pipeline.stations import Reading

_FITTING = (
    "opanalysis.pipeline.analysis",
    "opanalysis.fitting.estimators.likelihood.likelihood_fit",
    "opanalysis.models.balanced_queues",
    "opanalysis.models.kernels",
    "numpy.random",
)
_LARGE_BYTES = 32 << 20  # anything smaller is read before the imports are done


def read(sources: list["Source"], run: "RunOptions", *needed_next: str) -> "Reading":
    """The imports wait for the first batch, since the scanners leave Python idle only once they run."""
    from opanalysis.pipeline.source_reader import read_sources

    importer = threading.Thread(target=_import, args=(*_FITTING, *needed_next), name="import", daemon=True)

    @contextmanager
    def meter(unit: str, total: float | None) -> Iterator[Callable[[float], None]]:
        with output.meter(unit, total) as advance:

            def advanced(amount: float) -> None:
                if unit == "bytes" and (total or 0) > _LARGE_BYTES and not importer.ident:
                    importer.start()
                advance(amount)

            yield advanced

    try:
        return read_sources(sources, run, meter)
    finally:
        if importer.ident:
            importer.join()


def _import(*modules: str) -> None:
    with suppress(Exception):  # whoever needs the module will meet the error, and report it
        for module in modules:
            importlib.import_module(module)
