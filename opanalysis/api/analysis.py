"""`analyze`, from Python."""

import os
from collections.abc import Iterable, Mapping
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

from opanalysis.api.arguments import seconds, several
from opanalysis.api.display import table, with_warnings
from opanalysis.api.model import FittedModel
from opanalysis.errors import ParameterError
from opanalysis.models.targets import parse_target
from opanalysis.pipeline.analysis import Findings, examine
from opanalysis.pipeline.document import analysis_document
from opanalysis.pipeline.interval_table import interval_rows
from opanalysis.pipeline.outlook import at_peak, short_curve
from opanalysis.pipeline.reading import read_sources
from opanalysis.pipeline.settings import RunOptions, Settings
from opanalysis.pipeline.sources import Source
from opanalysis.pipeline.vocabulary import settings_from
from opanalysis.report.analysis import analysis_text
from opanalysis.whatif.baseline import Baseline
from opanalysis.whatif.question import Question

if TYPE_CHECKING:
    import pandas as pd


class Analysis:
    """What was measured and fitted. `analyze` makes one."""

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self._baseline = Baseline.of(findings)

    @cached_property
    def model(self) -> FittedModel:
        """End to end, where there are several stations."""
        return FittedModel(self._baseline, self._findings.files)

    @property
    def warnings(self) -> list[str]:
        return list(self._findings.warnings)

    def intervals(self, by: Literal["route", "backend", "status"] | None = None) -> "pd.DataFrame":
        """A row for each station and interval, with the columns of `analyze --csv`. `start` is in UTC."""
        import pandas as pd

        frame = table(interval_rows(self._findings, by))
        return frame.assign(start=pd.to_datetime(frame["start"], format="ISO8601"))

    def to_dict(self) -> dict[str, Any]:
        """The document of `analyze --json`."""
        return analysis_document(self._findings)

    def to_html(self, slo: str | Iterable[str] | None = None) -> str:
        """The page of `analyze --html`."""
        from opanalysis.report.page import page_html

        question = Question(slos=[parse_target(text) for text in several(slo)])
        return page_html(self._findings, question, at_peak(self._baseline, question))

    def __repr__(self) -> str:
        return with_warnings(analysis_text(self.to_dict(), short_curve(self._baseline)), self.warnings)

    def _repr_html_(self) -> str:
        from opanalysis.report.page import fragment_html

        return fragment_html(self.to_dict())


def analyze(
    *sources: "str | os.PathLike[str] | pd.DataFrame",
    servers: int | None = None,
    service: float | str | None = None,
    model: str = "auto",
    shared_queue: bool = False,
    interval: float | str | None = None,
    since: datetime | str | None = None,
    until: datetime | str | None = None,
    include: str | Iterable[str] | None = None,
    exclude: str | Iterable[str] | None = None,
    format: str | None = None,
    log_format: str | None = None,
    columns: Mapping[str, str] | Iterable[str] | None = None,
    timezone: str | None = None,
    date_order: Literal["dmy", "mdy"] | None = None,
    encoding: str | None = None,
    sample_rate: float | None = None,
    duration: float | str = RunOptions.duration,
    scheduler: str | None = None,
) -> Analysis:
    """Measure a system and fit its model. Sources and arguments mean what they do for `opanalysis analyze`.

    A source may also be a DataFrame with a row for each request. `columns` maps roles to fields, as in
    `{"duration": "elapsed:ms"}`. A time is a number of seconds, or text such as "20ms".
    Raises InputError for a source that cannot be used, and ParameterError for a bad argument.
    """
    if not sources:
        raise ParameterError("analyze needs a source: a path, a URL or a DataFrame.")
    if isinstance(columns, Mapping):
        columns = [f"{role}={name}" for role, name in columns.items()]
    settings = settings_from(
        {
            "servers": servers,
            "service": seconds(service, "service"),
            "model": model,
            "shared_queue": shared_queue,
            "interval": seconds(interval, "interval"),
            "since": since,
            "until": until,
            "include": several(include),
            "exclude": several(exclude),
            "format": format,
            "log_format": log_format,
            "column": several(columns),
            "timezone": timezone,
            "date_order": date_order,
            "encoding": encoding,
            "sample_rate": sample_rate,
        }
    )
    run = RunOptions(seconds(duration, "duration") or RunOptions.duration, scheduler=scheduler)
    return Analysis(examine(read_sources([_source(each, settings) for each in sources], run)))


def _source(given: object, settings: Settings) -> Source:
    if isinstance(given, str):
        return Source.parse(given, settings)
    if isinstance(given, os.PathLike):
        return Source(os.fspath(given), None, settings)
    import pandas as pd

    if not isinstance(given, pd.DataFrame):
        raise ParameterError(
            f"A source is a path, a URL or a pandas DataFrame, not a {type(given).__name__}."
        )
    return Source("the DataFrame", None, settings, frame=given)
