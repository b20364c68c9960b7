"""`opanalysis whatif`."""

from dataclasses import replace
from typing import TYPE_CHECKING

import click
from click.core import ParameterSource

from opanalysis import files
from opanalysis.cli import output
from opanalysis.cli.destinations import FILE, Destinations, force_option
from opanalysis.cli.reading import read
from opanalysis.cli.source_options import run_options, source_options
from opanalysis.cli.whatif_options import QUESTION_FLAGS, InGivenOrder, exit_by_verdict, question_options
from opanalysis.errors import ParameterError
from opanalysis.whatif.question import Question

if TYPE_CHECKING:
    from opanalysis.pipeline.analysis import Findings
    from opanalysis.pipeline.settings import RunOptions
    from opanalysis.pipeline.sources import Source
    from opanalysis.whatif.baseline import Baseline
    from opanalysis.whatif.whatif_schema import WhatifDocument

_FOR_ANY_SOURCE = QUESTION_FLAGS | {"source", "config", "as_json", "csv_path", "html_path", "force"}


@click.command(
    "whatif",
    cls=InGivenOrder,
    epilog="""\b
Examples:
  opanalysis whatif access.log --load 1.5x --load 2x
  opanalysis whatif access.log --load 2x --slo 'p95<200ms'
  opanalysis whatif model.json --rate 300 --to-servers 6 --to-servers 8
  opanalysis whatif model.json --growth 10%/year --slo 'p99<1s'
  opanalysis whatif web=access.log db=postgres.log --load 2x --to-servers db=8

Exits 3 when a scenario misses an --slo, and 4 when the data cannot tell.""",
)
@question_options
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of text.")
@click.option("--csv", "csv_path", type=FILE, help="Write the scenarios as CSV; - is standard output.")
@click.option("--html", "html_path", type=FILE, help="Write a report as one page that works offline.")
@force_option
@source_options
@run_options
def command(
    sources: list["Source"],
    run: "RunOptions",
    question: Question,
    as_json: bool,
    csv_path: str | None,
    html_path: str | None,
    force: bool,
) -> None:
    """Predict response times at another load or size.

    A SOURCE is anything that analyze reads, a model saved by analyze --save, or a table of concurrency
    and throughput. There is a scenario for each combination of load, servers and speed-up.
    """
    from opanalysis.json_codec import to_json
    from opanalysis.report.spreadsheet import csv_text
    from opanalysis.report.terminal import show
    from opanalysis.report.whatif_rows import whatif_rows
    from opanalysis.report.whatif_text import other_notices, whatif_text

    outputs = Destinations({files.CSV: csv_path, files.PAGE: html_path}, force=force, as_json=as_json)
    outputs.check(source.location for source in sources)
    subject, document = _answer(sources, run, question, outputs, backtest=bool(html_path))
    if html_path:
        from opanalysis.report.page import page_html

        files.write_text(html_path, page_html(subject, question, document))
    if csv_path:
        files.write_text(csv_path, csv_text(whatif_rows(document)))
    notices = document.notices
    if as_json:
        output.echo_json(to_json(document))
    elif not outputs.take_stdout:
        show(whatif_text(document))
        notices = other_notices(document)
    output.say_notices(notices)
    exit_by_verdict(document.slo, document.notices)


def _answer(
    sources: list["Source"], run: "RunOptions", question: Question, outputs: Destinations, backtest: bool
) -> tuple["Findings | Baseline | None", "WhatifDocument"]:
    """What was asked, if it has a model, and the document."""
    from opanalysis.whatif.baseline import Baseline
    from opanalysis.whatif.projection import project
    from opanalysis.whatif.saved import is_saved_model, load_baseline

    if saved := [source.location for source in sources if is_saved_model(source.location)]:
        if len(sources) > 1:
            raise ParameterError(f"{saved[0]} is a saved model, which cannot go with another source.")
        _refuse_reading_flags(saved[0])
        baseline = load_baseline(saved[0])
        return baseline, project(baseline, question)

    from opanalysis.cli.whatif_table import levels_document

    if document := levels_document(sources, question):
        return None, document

    _hint_at_to_servers(question)
    reading = read(sources, run)
    outputs.check(reading.files)

    from opanalysis.pipeline.analysis import examine

    findings = examine(reading, backtest=backtest)
    if not question.asked and sources[0].settings.read.column("concurrency"):
        question = replace(question, scalability=True)
    return findings, project(Baseline.of(findings), question)


def _hint_at_to_servers(question: Question) -> None:
    context = click.get_current_context()
    if context.get_parameter_source("servers") is ParameterSource.COMMANDLINE and not (
        question.asked & {"servers", "station_servers", "replicas"}
    ):
        count = context.params["servers"]
        hint = (
            f"--servers {count} says how many servers the system had when the data was taken. "
            f"To ask what would happen with {count}, use --to-servers {count} instead."
        )
        output.warn([hint], "Hint")


def _refuse_reading_flags(path: str) -> None:
    """Those in the environment or a configuration file serve every command, so only typed ones count."""
    context = click.get_current_context()
    for parameter in context.command.params:
        name = parameter.name or ""
        if name not in _FOR_ANY_SOURCE and context.get_parameter_source(name) is ParameterSource.COMMANDLINE:
            hint = " To ask about another number of servers, use --to-servers." if name == "servers" else ""
            raise ParameterError(
                f"{parameter.opts[0]} says how to read or fit a source, but {path} is a model, already "
                f"fitted. Give it to analyze --save, or run whatif on the source.{hint}"
            )
