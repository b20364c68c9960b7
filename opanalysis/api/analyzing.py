"""`analyze`, from Python."""

import os
from collections.abc import Iterable, Iterator, Mapping
from datetime import tzinfo
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

from opanalysis.api import arguments
from opanalysis.api.arguments import Instant, Time, optional, several, text_like
from opanalysis.api.boundary import public_call
from opanalysis.api.display import table, with_warnings
from opanalysis.api.predicting import FittedModel
from opanalysis.errors import ParameterError
from opanalysis.json_codec import to_json
from opanalysis.pipeline.analysis import Findings, examine
from opanalysis.pipeline.document import analysis_document
from opanalysis.pipeline.flat_intervals import interval_rows
from opanalysis.pipeline.load_curve import load_curve
from opanalysis.pipeline.next_question import next_question
from opanalysis.pipeline.outlook import at_peak
from opanalysis.pipeline.settings import RunOptions, Settings
from opanalysis.pipeline.source_reader import read_sources
from opanalysis.pipeline.sources import Source
from opanalysis.pipeline.vocabulary import settings_from
from opanalysis.report.analysis_text import analysis_text
from opanalysis.report.first_screen import other_notices
from opanalysis.report.next_step_text import python_step
from opanalysis.whatif.baseline import Baseline
from opanalysis.whatif.question import Question

if TYPE_CHECKING:
    import pandas as pd

    from opanalysis.pipeline.analysis_schema import AnalysisDocument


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
        return list(self._document.warnings)

    @property
    def notices(self) -> list[dict[str, Any]]:
        """The warnings as data: each has a `code` that never changes, a `text` and a `station`."""
        return [to_json(notice) for notice in self._document.notices]

    @property
    def episodes(self) -> list[dict[str, Any]]:
        """Outages, slowdowns, overloads, deploys and resizes: each has a `kind`, a `start` and an `end`."""
        return [to_json(episode) for episode in self._document.episodes]

    @cached_property
    @public_call()
    def _document(self) -> "AnalysisDocument":
        return analysis_document(self._findings)

    @public_call()
    def intervals(self, by: Literal["route", "backend", "host", "status"] | None = None) -> "pd.DataFrame":
        """A row for each station and interval, with the columns of `analyze --csv`. `start` is in UTC."""
        import pandas as pd

        frame = table(interval_rows(self._findings, optional(arguments.text, by, "by")))
        return frame.assign(start=pd.to_datetime(frame["start"], format="ISO8601"))

    @public_call()
    def to_dict(self) -> dict[str, Any]:
        """The document of `analyze --json`."""
        return to_json(self._document)

    @public_call()
    def to_html(self, slo: str | Iterable[str] | None = None) -> str:
        """The page of `analyze --html`."""
        from opanalysis.report.page import page_html

        question = Question(slos=several(arguments.target, slo, "slo"))
        return page_html(self._findings, question, at_peak(self._baseline, question))

    @public_call()
    def __repr__(self) -> str:
        document = self._document
        curve = load_curve(self._findings, document)
        text = analysis_text(document, curve, python_step(next_question(document, curve)))
        return with_warnings(text, (each.text for each in other_notices(document)))

    @public_call()
    def _repr_html_(self) -> str:
        from opanalysis.report.page import fragment_html

        return fragment_html(self._document)


@public_call()
def analyze(
    *sources: "str | os.PathLike[str] | pd.DataFrame | Iterable[str | os.PathLike[str]]",
    servers: int | None = None,
    service: Time | None = None,
    model: str = "auto",
    shared_queue: bool = False,
    interval: Time | None = None,
    since: Instant | Time | None = None,
    until: Instant | Time | None = None,
    include: str | Iterable[str] | None = None,
    exclude: str | Iterable[str] | None = None,
    format: str | None = None,
    log_format: str | None = None,
    columns: Mapping[str, str] | Iterable[str] | None = None,
    timezone: str | tzinfo | None = None,
    date_order: Literal["dmy", "mdy"] | None = None,
    encoding: str | None = None,
    sample_rate: float | str | None = None,
    duration: Time = RunOptions.duration,
    scheduler: str | None = None,
) -> Analysis:
    """Measure a system and fit its model. Sources and arguments mean what they do for `opanalysis analyze`.

    A source may also be a DataFrame with a row for each request. `columns` maps roles to fields, as in
    `{"duration": "elapsed:ms"}`. A time is a number of seconds, a timedelta, or text such as "20ms".
    Raises InputError for a source that cannot be used, and ParameterError for a bad argument.
    """
    given_sources = [each for source in sources for each in _listed(source)]
    if not given_sources:
        raise ParameterError("analyze needs a source: a path, a URL or a DataFrame.")
    if isinstance(columns, Mapping):
        columns = [f"{role}={name}" for role, name in columns.items()]
    texts = {
        "model": model,
        "format": format,
        "log_format": log_format,
        "date_order": date_order,
        "encoding": encoding,
    }
    settings = settings_from(
        {
            **{name: optional(arguments.text, given, name) for name, given in texts.items()},
            "servers": optional(arguments.whole, servers, "servers"),
            "service": optional(arguments.seconds, service, "service"),
            "shared_queue": arguments.flag(shared_queue, "shared_queue"),
            "interval": optional(arguments.seconds, interval, "interval"),
            "since": optional(arguments.instant, since, "since"),
            "until": optional(arguments.instant, until, "until"),
            "include": several(text_like("route=/api/*"), include, "include"),
            "exclude": several(text_like("status=5xx"), exclude, "exclude"),
            "column": several(text_like("duration=elapsed:ms"), columns, "columns"),
            "timezone": optional(arguments.zone, timezone, "timezone"),
            "sample_rate": sample_rate
            if isinstance(sample_rate, str)
            else optional(arguments.share, sample_rate, "sample_rate"),
        }
    )
    run = RunOptions(
        optional(arguments.seconds, duration, "duration") or RunOptions.duration,
        scheduler=optional(text_like("tcp://10.0.0.5:8786"), scheduler, "scheduler"),
    )
    return Analysis(examine(read_sources([_source(each, settings) for each in given_sources], run)))


def _listed(given: object) -> Iterable[object]:
    """A list of sources, as from `glob`, stands for each of them. An open file is no such list."""
    if isinstance(given, set):
        return sorted(given, key=str)
    return given if isinstance(given, list | tuple | Iterator) and not hasattr(given, "read") else [given]


def _source(given: object, settings: Settings) -> Source:
    if isinstance(given, str):
        return Source.parse(arguments.path(given, "A source"), settings)
    if isinstance(given, os.PathLike):
        return Source(arguments.path(given, "A source"), None, settings)
    import pandas as pd

    if isinstance(given, pd.Series):  # of durations, with the times as its index
        given = given.to_frame("duration" if given.name is None else given.name)
    if not isinstance(given, pd.DataFrame):
        kind = type(given)
        hint = " Convert it with .to_pandas()." if hasattr(given, "to_pandas") else ""
        raise ParameterError(f"A source is a path, a URL or a pandas DataFrame, not a {kind.__name__}.{hint}")
    return Source("the DataFrame", None, settings, frame=given)
