"""Tables in Parquet files and xlsx workbooks."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from collectors.errors import InputError
from collectors.logs.format import Document, Format, Sample, register
from collectors.logs.keyed.syntax import SAMPLE_LINES
from collectors.report import ReadReport
from collectors.streams import Stream
from collectors.tables import Requests

_ADVICE = "Columns as for CSV: start and end, or a timestamp and duration_ms"
_BATCH = 250_000


@contextmanager
def _on_disk(stream: Stream) -> Iterator[Path]:
    """Both formats keep their index at the end, so a pipe or an archive is copied out first."""
    if not stream.compressed and Path(stream.path).is_file():
        yield Path(stream.path).absolute()
        return
    with tempfile.TemporaryDirectory() as folder:
        with (path := Path(folder, "table")).open("wb") as copy:
            shutil.copyfileobj(stream, copy)
        yield path


class Parquet(Document):
    def __init__(self, sample: Sample) -> None:
        self._options = sample.options

    def read(self, stream: Stream, report: ReadReport) -> Iterator[Requests]:
        import polars as pl

        from collectors.logs.frame import flattened, plan_for
        from collectors.logs.keyed.keyed_parser import read_frames

        with _on_disk(stream) as path:
            try:
                table = pl.scan_parquet(path, glob=False, hive_partitioning=False)
                head, count = table.head(SAMPLE_LINES).collect(), table.select(pl.len()).collect().item()
                if not count:
                    raise InputError(f"{stream.name} has no rows.")
                plan = plan_for(flattened(head), stream.name, self._options, report)
                needed = [
                    top
                    for top in head.columns
                    if any(f"{name}.".startswith(f"{top}.") for name in plan.names)
                ]
                parts = (table.select(pl.col(needed)).slice(at, _BATCH) for at in range(0, count, _BATCH))
                yield from read_frames((flattened(part.collect()) for part in parts), plan, report)
            except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
                cause = str(error).partition("\n")[0]
                raise InputError(
                    f"{stream.name} cannot be read as Parquet ({cause}). Export it again."
                ) from None


class Workbook(Document):
    def __init__(self, sample: Sample) -> None:
        self._options = sample.options

    def read(self, stream: Stream, report: ReadReport) -> Iterator[Requests]:
        from collectors.logs.frame import read_typed
        from collectors.logs.workbook import sheets

        refusals, used = [], None
        with _on_disk(stream) as path, path.open("rb") as file:
            for title, frames in sheets(file, stream.name):
                notes = ReadReport()
                try:
                    batches = read_typed(frames, f"{stream.name}, sheet {title!r}", self._options, notes)
                except InputError as error:
                    refusals.append(error)
                    continue
                if used:
                    report.warn(
                        f"Only the sheet {used!r} is read. Save {title!r} by itself to read that too."
                    )
                    continue
                used = title
                yield from batches
                report.add(notes)
        if used is None:
            raise refusals[0] if refusals else InputError(f"{stream.name} has no sheet with a table.")


register(
    Format("parquet", "Parquet", _ADVICE, lambda sample: sample.container == "parquet", Parquet, rank=99)
)
register(
    Format("xlsx", "Excel workbook", _ADVICE, lambda sample: sample.container == "zip", Workbook, rank=99)
)
