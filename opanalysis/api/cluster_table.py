"""`scan`, from Python."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING

from collectors.counters.counter_settings import CounterOptions, SeriesChoice
from opanalysis import files
from opanalysis.api import arguments
from opanalysis.api.arguments import Instant, Time, optional, several
from opanalysis.api.boundary import public_call
from opanalysis.api.display import table
from opanalysis.pipeline.vocabulary import settings_from
from opanalysis.report.fleet.fleet_page import FleetPage
from opanalysis.services.cluster_scan import scan_cluster
from opanalysis.services.scan_document import ScanRequest, joined_selectors

if TYPE_CHECKING:
    import pandas as pd


@public_call()
def scan(
    url: str,
    *,
    since: Instant | Time | None = None,
    until: Instant | Time | None = None,
    load: float | str = 1.0,
    slo: str | Iterable[str] | None = None,
    namespace: str | Iterable[str] | None = None,
    selector: str | None = None,
    series: str | Iterable[str] | None = None,
    html: str | os.PathLike[str] | None = None,
    parallel: int = 2,
    step: Time | None = None,
    timeout: Time = 60.0,
    ca_file: str | os.PathLike[str] | None = None,
) -> "pd.DataFrame":
    """A row for each service in a Prometheus server, the one with the least room first.

    The arguments mean what they do for `opanalysis scan`, and the columns are those of its `--csv`.
    Credentials come from the same environment variables. `attrs["warnings"]` is about the whole scan.
    Raises InputError for a server that cannot be used, and ParameterError for a bad argument.
    """
    given = CounterOptions(
        selector=joined_selectors(optional(arguments.text, selector, "selector")),
        series=tuple(map(SeriesChoice.parse, several(arguments.text, series, "series"))),
        step=optional(arguments.seconds, step, "step"),
        timeout=arguments.seconds(timeout, "timeout"),
        ca_file=optional(arguments.path, ca_file, "ca_file"),
    )
    window = {
        name: optional(arguments.instant, at, name) for name, at in (("since", since), ("until", until))
    }
    request = ScanRequest(
        arguments.text(url, "url", "http://prometheus:9090"),
        settings_from({**window, "counter_options": given}).counters,
        several(arguments.text, namespace, "namespace"),
        arguments.factor(load, "load"),
        several(arguments.target, slo, "slo"),
        arguments.whole(parallel, "parallel"),
    )
    page, path = FleetPage(request), optional(arguments.path, html, "html")
    if path:
        files.check_output(path, files.PAGE)
    found = scan_cluster(request, observer=page.add if path else None)
    if path:
        files.write_text(path, page.html(found))
    frame = table(row.flat() for row in found.services)
    frame.attrs["warnings"] = [notice.text for notice in found.notices]
    return frame
