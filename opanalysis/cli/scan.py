"""`opanalysis scan`."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import click

from collectors.counters.counter_settings import CounterOptions
from opanalysis import files, units
from opanalysis.cli import output
from opanalysis.cli.counter_options import counter_options
from opanalysis.cli.destinations import FILE, Destinations, force_option
from opanalysis.cli.types import TIME, Parsed
from opanalysis.cli.whatif_options import CANNOT_TELL, MISSED, slo_option

if TYPE_CHECKING:
    from opanalysis.models.targets import Target

_COUNTER_OPTIONS = (
    *("selector", "series", "step"),
    *("bearer_token_file", "basic_auth_file", "headers", "header_file", "ca_file"),
)
_SECONDS_BETWEEN_LINES = 30.0


@click.command(
    "scan",
    epilog="""\b
Examples:
  opanalysis scan http://prometheus:9090
  opanalysis scan http://prometheus:9090 --load 2x --slo 'p95<300ms' --html fleet.html
  opanalysis scan http://prometheus:9090 -n 'shop-*' --selector team=payments --json

Exits 3 when a service would miss an --slo, and 4 when the data cannot tell for any.""",
)
@click.argument("url")
@click.option("--since", metavar="WHEN", help="Start of the history: 2026-03-10T12:00, or 7d. Default 14d.")
@click.option("--until", metavar="WHEN", help="End of the history. Default now.")
@click.option(
    "--load",
    type=Parsed("factor", units.parse_factor),
    default="1x",
    metavar="FACTOR",
    help="Count replicas for this multiple of each service's peak: 2x.",
)
@slo_option
@click.option("-n", "--namespace", multiple=True, metavar="PATTERN", help="Only these namespaces. Repeats.")
@click.option("-l", "--label", multiple=True, metavar="NAME=VALUE", help="The same as --selector. Repeats.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of text.")
@click.option("--csv", "csv_path", type=FILE, help="Write the table as CSV; - is standard output.")
@click.option("--html", "html_path", type=FILE, help="Write one offline page, with each service's report.")
@force_option
@click.option("--parallel", type=int, default=2, metavar="N", help="The most queries in flight. Default 2.")
@click.option("--timeout", type=TIME, default="60s", help="Limit for one HTTP request. Default 60s.")
@partial(counter_options, only=_COUNTER_OPTIONS)
def command(
    url: str,
    since: str | None,
    until: str | None,
    load: float,
    slo: tuple["Target", ...],
    namespace: tuple[str, ...],
    label: tuple[str, ...],
    as_json: bool,
    csv_path: str | None,
    html_path: str | None,
    force: bool,
    parallel: int,
    timeout: float,
    counter_options: CounterOptions,
) -> None:
    """Find every service in a Prometheus server, and rank them by the room that they have left."""
    from opanalysis.pipeline.vocabulary import settings_from
    from opanalysis.report.fleet.fleet_page import FleetPage
    from opanalysis.report.fleet.fleet_text import scan_text
    from opanalysis.report.spreadsheet import csv_text
    from opanalysis.report.terminal import show
    from opanalysis.services.cluster_scan import scan_cluster
    from opanalysis.services.scan_document import ScanRequest, joined_selectors

    given = replace(
        counter_options, timeout=timeout, selector=joined_selectors(counter_options.selector, *label)
    )
    options = settings_from({"since": since, "until": until, "counter_options": given}).counters
    request = ScanRequest(url, options, namespace, load, slo, parallel)
    outputs = Destinations({files.CSV: csv_path, files.PAGE: html_path}, force=force, as_json=as_json)
    outputs.check(())
    page = FleetPage(request)
    with _progress() as progress:
        scan = scan_cluster(request, progress, page.add if html_path else None)
    if csv_path:
        files.write_text(csv_path, csv_text(row.flat() for row in scan.services))
    if html_path:
        files.write_text(html_path, page.html(scan))
    if as_json:
        output.echo_json(scan.to_dict())
    elif not outputs.take_stdout:
        show(scan_text(scan))
    output.warn(notice.text for notice in scan.notices)
    if slo and not scan.slo_met:
        click.get_current_context().exit(CANNOT_TELL if scan.slo_met is None else MISSED)


@contextmanager
def _progress() -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and elsewhere a line now and then, so that a CI job does not look stuck."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

        columns = ("{task.description}", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task("Finding services", total=None)
            yield lambda done, total: bar.update(task, description="Scanning", completed=done, total=total)
        return
    last = time.monotonic()

    def line(done: int, total: int) -> None:
        nonlocal last
        if time.monotonic() - last > _SECONDS_BETWEEN_LINES:
            click.echo(f"Scanned {done} of {total} services.", err=True)
            last = time.monotonic()

    yield line
