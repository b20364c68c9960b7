"""`opanalysis analyze`."""

from typing import TYPE_CHECKING

import click

from opanalysis.cli import output
from opanalysis.cli.options import run_options, source_options
from opanalysis.errors import ParameterError

if TYPE_CHECKING:
    from opanalysis.pipeline.settings import RunOptions
    from opanalysis.pipeline.sources import Source

_FILE = click.Path(dir_okay=False, allow_dash=True)


@click.command(
    "analyze",
    epilog="""\b
Examples:
  opanalysis analyze /var/log/nginx/access.log
  opanalysis analyze access.log --exclude route=/health --html report.html
  opanalysis analyze web=access.log db=postgres.log --save model.json
  opanalysis analyze http://localhost:8000/metrics --duration 5min""",
)
@click.option("--by", type=click.Choice(["route", "backend", "status"]), help="Group the table and the CSV.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of text.")
@click.option("--csv", "csv_path", type=_FILE, help="Write the intervals as CSV; - is standard output.")
@click.option("--save", "model_path", type=_FILE, help="Save the model, for whatif.")
@source_options
@run_options
def command(
    sources: list["Source"],
    run: "RunOptions",
    by: str | None,
    as_json: bool,
    csv_path: str | None,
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
    from opanalysis.pipeline.outlook import short_curve
    from opanalysis.pipeline.reading import read_sources
    from opanalysis.report.analysis import analysis_text
    from opanalysis.report.spreadsheet import csv_text
    from opanalysis.report.terminal import show
    from opanalysis.whatif.baseline import Baseline
    from opanalysis.whatif.saved import save_model

    outputs = [csv_path, model_path]
    if as_json + outputs.count("-") > 1:
        raise ParameterError("Only one of --json and the outputs named - can have standard output.")
    output.check_outputs(outputs, [source.location for source in sources])
    reading = read_sources(sources, run, output.meter)
    output.check_outputs(outputs, reading.files)
    findings = examine(reading)
    if by:
        grouped_stations(findings, by)
    document = analysis_document(findings)
    if csv_path:
        write_text(csv_path, csv_text(interval_rows(findings, by)))
    if model_path:
        save_model(Baseline.of(findings), model_path)
    if as_json:
        output.echo_json(document)
    elif "-" not in outputs:
        show(analysis_text(document, short_curve(Baseline.of(findings)), by=by))
    output.warn(findings.warnings)
