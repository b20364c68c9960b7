"""Remakes docs/report.png. Run it as `python -m tests.report.screenshot`."""

import tempfile
from pathlib import Path

from tests.report.browser import chromium
from tests.support import ROOT, program, run


def main():
    with (
        tempfile.TemporaryDirectory() as folder,
        chromium(program("chromium"), program("chromedriver")) as browser,
    ):
        page = Path(folder) / "report.html"
        run("analyze", ROOT / "sample_logs/nginx-pool.log.gz", "--slo", "p95<150ms", "--html", page)
        browser.open(page, width=1060)
        height = browser.value_of("document.querySelector('.card').getBoundingClientRect().bottom")
        (ROOT / "docs/report.png").write_bytes(browser.screenshot(round(height) + 14))


if __name__ == "__main__":
    main()
