"""`opanalysis analyze`."""

from typing import TYPE_CHECKING

import click

from opanalysis.cli import output
from opanalysis.cli.options import run_options, source_options
from opanalysis.cli.whatif_options import exit_by_slo, slo_option, station_slos
from opanalysis.errors import ParameterError
from opanalysis.whatif.question import Question

if TYPE_CHECKING:
    from opanalysis.models.targets import Target
    from opanalysis.pipeline.settings import RunOptions
    from opanalysis.pipeline.sources import Source

_FILE = click.Path(dir_okay=False, allow_dash=True)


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
@click.option("--by", type=click.Choice(["route", "backend", "status"]), help="Group the table and the CSV.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of text.")
@click.option("--csv", "csv_path", type=_FILE, help="Write the intervals as CSV; - is standard output.")
@click.option("--html", "html_path", type=_FILE, help="Write a report as one page that works offline.")
@click.option("--save", "model_path", type=_FILE, help="Save the model, for whatif.")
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
) -> None:
    """Measure a system, find its queue, and say how far it can go.

    A SOURCE is a request log, a counter file, a folder, a pattern, a URL, or - for standard input.
    NAME=SOURCE makes it a station of its own; the first is where requests enter.
    """
    from opanalysis.files import write_text
    from opanalysis.pipeline.analysis import examine
    from opanalysis.pipeline.document import analysis_document
    from opanalysis.pipeline.interval_table import grouped_stations, interval_rows
    from opanalysis.pipeline.outlook import at_peak, in_focus, short_curve
    from opanalysis.pipeline.reading import read_sources
    from opanalysis.report.analysis import analysis_text
    from opanalysis.report.spreadsheet import csv_text
    from opanalysis.report.terminal import show
    from opanalysis.whatif.baseline import Baseline
    from opanalysis.whatif.saved import save_model

    question = Question(slos=slo, station_slos=station_slos(click.get_current_context()))
    outputs = [csv_path, html_path, model_path]
    if as_json + outputs.count("-") > 1:
        raise ParameterError("Only one of --json and the outputs named - can have standard output.")
    output.check_outputs(outputs, [source.location for source in sources])
    reading = read_sources(sources, run, output.meter)
    output.check_outputs(outputs, reading.files)
    findings = examine(reading)
    if by:
        grouped_stations(findings, by)
    document, baseline = analysis_document(findings), Baseline.of(findings)
    if answer := at_peak(baseline, question):
        document |= {key: answer[key] for key in ("scenarios", "slo", "warnings")}
    if csv_path:
        write_text(csv_path, csv_text(interval_rows(findings, by)))
    if model_path:
        save_model(baseline, model_path)
    if html_path:
        from opanalysis.report.page import page_html

        write_text(html_path, page_html(findings, question, answer))
    if as_json:
        output.echo_json(document)
    elif "-" not in outputs:
        show(analysis_text(document, short_curve(in_focus(findings, document)), answer, by))
    output.warn(document["warnings"])
    exit_by_slo(document.get("slo"))
