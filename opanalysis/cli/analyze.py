"""`opanalysis analyze`."""

from typing import TYPE_CHECKING

import click

from opanalysis import files
from opanalysis.cli import output
from opanalysis.cli.destinations import FILE, Destinations, force_option
from opanalysis.cli.reading import read
from opanalysis.cli.source_options import run_options, source_options
from opanalysis.cli.whatif_options import exit_by_verdict, slo_option, station_slos
from opanalysis.whatif.question import Question

if TYPE_CHECKING:
    from opanalysis.models.targets import Target
    from opanalysis.pipeline.settings import RunOptions
    from opanalysis.pipeline.sources import Source


@click.command(
    "analyze",
    epilog="""\b
Examples:
  opanalysis analyze /var/log/nginx/access.log
  opanalysis analyze access.log --slo 'p95<200ms' --html report.html
  opanalysis analyze access.log --exclude route=/health --by backend
  opanalysis analyze web=access.log db=postgres.log --save model.json
  opanalysis analyze http://localhost:8000/metrics --duration 5min

Exits 3 when the peak misses an --slo, and 4 when the data cannot tell.""",
)
@slo_option
@click.option(
    "--by", type=click.Choice(["route", "backend", "host", "status"]), help="Group the table and the CSV."
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of text.")
@click.option("--csv", "csv_path", type=FILE, help="Write the intervals as CSV; - is standard output.")
@click.option("--html", "html_path", type=FILE, help="Write a report as one page that works offline.")
@click.option("--save", "model_path", type=FILE, help="Save the model, for whatif.")
@force_option
@source_options
@run_options
def command(
    sources: list["Source"],
    run: "RunOptions",
    slo: tuple["Target", ...],
    by: str | None,
    as_json: bool,
    csv_path: str | None,
    html_path: str | None,
    model_path: str | None,
    force: bool,
) -> None:
    """Measure a system, find its queue, and say how far it can go.

    A SOURCE is a request log, a counter file, a folder, a pattern, a URL, or - for standard input.
    NAME=SOURCE makes it a station of its own; the first is where requests enter.
    """
    question = Question(slos=slo, station_slos=station_slos(click.get_current_context()))
    outputs = Destinations(
        {files.CSV: csv_path, files.PAGE: html_path, files.MODEL: model_path}, force=force, as_json=as_json
    )
    outputs.check(source.location for source in sources)
    reading = read(sources, run, "opanalysis.pipeline.document", "opanalysis.report.analysis_text")
    outputs.check(reading.files)

    from opanalysis.json_codec import to_json
    from opanalysis.pipeline.analysis import examine
    from opanalysis.pipeline.document import analysis_document
    from opanalysis.pipeline.flat_intervals import grouped_stations, interval_rows
    from opanalysis.pipeline.load_curve import load_curve
    from opanalysis.pipeline.next_question import next_question, repeatable
    from opanalysis.pipeline.outlook import at_peak
    from opanalysis.report.analysis_text import analysis_text
    from opanalysis.report.first_screen import other_notices
    from opanalysis.report.next_step_text import shell_step
    from opanalysis.report.spreadsheet import csv_text
    from opanalysis.report.terminal import show
    from opanalysis.whatif.baseline import Baseline
    from opanalysis.whatif.saved import save_model

    findings = examine(reading)
    if by:
        grouped_stations(findings, by)
    baseline = Baseline.of(findings)
    answer = at_peak(baseline, question)
    document = analysis_document(findings, answer)
    if csv_path:
        files.write_text(csv_path, csv_text(interval_rows(findings, by)))
    if model_path:
        save_model(baseline, model_path)
    if html_path:
        from opanalysis.report.page import page_html

        files.write_text(html_path, page_html(findings, question, answer))
    notices = document.notices
    if as_json:
        output.echo_json(to_json(document))
    elif not outputs.take_stdout:
        curve = load_curve(findings, document)
        step = shell_step(next_question(document, curve), repeatable(sources, model_path))
        show(analysis_text(document, curve, step, by))
        notices = other_notices(document)
    output.say_notices(notices)
    exit_by_verdict(document.slo, document.notices)
