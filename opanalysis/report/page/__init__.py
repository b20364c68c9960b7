"""Results as HTML: one page that needs no network, and a fragment for notebooks."""

from opanalysis.report.page.render import fragment_html, page_html

__all__ = ["fragment_html", "page_html"]
