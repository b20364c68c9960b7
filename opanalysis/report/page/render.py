"""Fills the templates. Everything from a source goes through their escaping."""

import base64
import hashlib
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from importlib.util import find_spec

import jinja2
from markupsafe import Markup

from collectors.errors import InputError
from collectors.text import printable
from opanalysis.json_codec import to_json
from opanalysis.pipeline.analysis import Findings
from opanalysis.pipeline.analysis_schema import AnalysisDocument
from opanalysis.pipeline.page import page_document
from opanalysis.report import (
    analysis_sentences,
    analysis_tables,
    first_screen,
    terminal,
    whatif_tables,
    whatif_text,
)
from opanalysis.report.page import charts, sections, summary
from opanalysis.report.page.controls import Controls, controls
from opanalysis.version import __version__
from opanalysis.whatif.baseline import Baseline
from opanalysis.whatif.question import Question
from opanalysis.whatif.whatif_schema import WhatifDocument

_MOST_FRAGMENT_STATIONS = 10


@dataclass(frozen=True)
class _ScriptData:
    load: charts.LoadChart | None
    controls: Controls | None
    time: charts.TimeCharts | None
    scaling: charts.ScalingChart | None


def page_html(
    subject: Findings | Baseline | None,
    question: Question | None = None,
    answer: WhatifDocument | None = None,
) -> str:
    """One self-contained page. `answer` is the document of `whatif` for the question, if one was asked."""
    question = question or Question()
    page = page_document(subject, question)
    targets_only = question.asked <= {"slos", "station_slos"}
    leads = answer is not None and (page.model is None or not targets_only)
    data = to_json(
        _ScriptData(
            charts.load_chart(page),
            controls(page.outlook) if page.outlook else None,
            charts.time_charts(page),
            charts.scaling_chart(answer.scalability) if answer and answer.scalability else None,
        )
    )
    scripts = [_plotly(), asset("page.js")] if any(data.values()) else []
    return _template("page.html.j2").render(
        version=__version__,
        style=Markup(asset("page.css")),
        scripts=[Markup(script) for script in scripts],
        script_sources=" ".join(map(script_hash, scripts)) or "'none'",
        data=data,
        only=page.only,
        summary=summary.summary(page, answer, answer_leads=leads),
        asked=whatif_tables.all_columns(answer) if answer and leads else [],
        legend=whatif_tables.legend(answer.scenarios) if answer else "",
        sections=sections.sections(page, answer),
    )


def fragment_html(document: AnalysisDocument | WhatifDocument) -> str:
    """The verdict and main tables of a document, with no script."""
    if isinstance(document, AnalysisDocument):
        said = [analysis_sentences.headline(document), *(row.text for row in first_screen.rows(document))]
        notices = first_screen.other_notices(document)
        rows = document.station_rows[:_MOST_FRAGMENT_STATIONS]
        shown = [analysis_tables.stations(rows) if len(rows) > 1 else analysis_tables.laws(document.focus)]
    else:
        said, shown = whatif_text.verdict(document), whatif_tables.all_columns(document)
        notices = list(document.notices)
    return _template("fragment.html.j2").render(said=said, tables=shown, warnings=[x.text for x in notices])


def _template(name: str) -> jinja2.Template:
    return _environment().get_template(name)


def template_from(source: str) -> jinja2.Template:
    return _environment().from_string(source)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters["filled"] = terminal.filled
    return environment


def asset(name: str) -> str:
    return files(__package__).joinpath("templates", name).read_text(encoding="utf-8")


def _plotly() -> str:
    """The build copies it out of the plotly package, which only a bare checkout then needs."""
    copied = files(__package__) / "plotly" / "plotly.min.js"
    if not copied.is_file() and find_spec("plotly") is None:
        raise InputError("This checkout was never built, so it has no plotly.js. Run in it: pip install -e .")
    script = copied if copied.is_file() else files("plotly") / "package_data" / "plotly.min.js"
    return script.read_text(encoding="utf-8")


def script_hash(script: str) -> str:
    """The page's policy lets only these scripts run."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
