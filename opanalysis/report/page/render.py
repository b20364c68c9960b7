"""Fills the templates. Everything from a source goes through their escaping."""

import base64
import hashlib
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2
from markupsafe import Markup

from collectors.text import printable
from opanalysis.pipeline.analysis import Findings
from opanalysis.pipeline.page import page_document
from opanalysis.report import tables, terminal, verdict, whatif, whatif_tables
from opanalysis.report.page import charts, sections, summary
from opanalysis.version import __version__
from opanalysis.whatif.baseline import Baseline
from opanalysis.whatif.question import Question

Document = dict[str, Any]
_MOST_FRAGMENT_STATIONS = 10


def page_html(
    subject: Findings | Baseline | None, question: Question | None = None, answer: Document | None = None
) -> str:
    """One self-contained page. `answer` is the document of `whatif` for the question, if one was asked."""
    question = question or Question()
    page = page_document(subject, question)
    if page["analysis"] and not verdict.shows_a_rate(page["analysis"]):
        page["outlook"] = None
    targets_only = question.asked <= {"slos", "station_slos"}
    leads = answer is not None and (page["model"] is None or not targets_only)
    data = charts.chart_data(page, answer)
    scripts = [_plotly(), _asset("page.js")] if any(data.values()) else []
    return _template("page.html.j2").render(
        version=__version__,
        style=Markup(_asset("page.css")),
        scripts=[Markup(script) for script in scripts],
        script_sources=" ".join(map(_hash, scripts)) or "'none'",
        data=data,
        only=page["only"],
        summary=summary.summary(page, answer, answer_leads=leads),
        asked=whatif_tables.all_columns(answer) if answer and leads else [],
        legend=whatif_tables.legend(answer["scenarios"]) if answer else "",
        **sections.sections(page, answer),
    )


def fragment_html(document: Document) -> str:
    """The verdict and main tables of a document of `analyze` or `whatif`, with no script."""
    if "stations" in document:
        stations = document["stations"]
        said = [verdict.headline(document), " ".join(verdict.findings(document))]
        ranked = tables.tightest_first(stations)[:_MOST_FRAGMENT_STATIONS]
        shown = [tables.stations(ranked) if len(stations) > 1 else tables.laws(stations[0])]
    else:
        said, shown = whatif.verdict(document), whatif_tables.all_columns(document)
    return _template("fragment.html.j2").render(said=said, tables=shown, warnings=document["warnings"])


@cache
def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters["filled"] = terminal.filled
    return environment.get_template(name)


def _asset(name: str) -> str:
    return files(__package__).joinpath("templates", name).read_text(encoding="utf-8")


def _plotly() -> str:
    return files("plotly").joinpath("package_data", "plotly.min.js").read_text(encoding="utf-8")


def _hash(script: str) -> str:
    """The page's policy lets only these scripts run."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
