"""A scan as one offline page: a sortable table, and inside it each service's own report."""

import base64
import gzip
from importlib.resources import files

from markupsafe import Markup

from opanalysis.pipeline.analysis import Findings
from opanalysis.pipeline.outlook import at_peak
from opanalysis.report.fleet.fleet_cells import COLUMNS, headline, legend, remarks, why_unknown
from opanalysis.services.scan_document import Scan, ScanRequest, ServiceRow, instant
from opanalysis.version import __version__
from opanalysis.whatif.baseline import Baseline
from opanalysis.whatif.question import Question


class FleetPage:
    """Keeps each report compressed, and the scripts that they share, of which Plotly is 5 MB, only once."""

    def __init__(self, request: ScanRequest) -> None:
        self._question = Question(slos=request.slos)
        self._reports: dict[str, str] = {}
        self._scripts: dict[str, int] = {}

    def add(self, row: ServiceRow, findings: Findings) -> None:
        from opanalysis.report.page import page_html

        report = page_html(findings, self._question, at_peak(Baseline.of(findings), self._question))
        kept, *scripted = report.split("\n<script>")
        for part in scripted:
            script, _, after = part.rpartition("</script>")
            kept += f"\n<shared-script {self._scripts.setdefault(script, len(self._scripts))}>{after}"
        self._reports[row.title] = _packed(kept)

    def html(self, scan: Scan) -> str:
        from opanalysis.report.page.render import asset, script_hash, template_from

        script = _own("fleet.js")
        return template_from(_own("fleet.html.j2")).render(
            version=__version__,
            style=Markup(asset("page.css") + _own("fleet.css")),
            script=Markup(script),
            # A report's frame inherits this page's policy, so that must allow the report's scripts too.
            script_sources=" ".join(map(script_hash, [script, *self._scripts])),
            data={"reports": self._reports, "scripts": list(map(_packed, self._scripts))},
            title=f"{scan.source}, {instant(scan.since)} to {instant(scan.until)}",
            headline=headline(scan),
            legend=legend(scan),
            columns=COLUMNS,
            remarks=lambda row: [*remarks(row), *filter(None, [why_unknown(row)])],
            scan=scan,
        )


def _own(name: str) -> str:
    return files(__package__).joinpath("templates", name).read_text(encoding="utf-8")


def _packed(text: str) -> str:
    return base64.b64encode(gzip.compress(text.encode(errors="backslashreplace"), 6, mtime=0)).decode()
