"""Tables as people and spreadsheets save them. Importing this is light; `cells` needs Polars."""

from collectors.delimited.layout import Layout, layout_of, sniff

__all__ = ["Layout", "layout_of", "sniff"]
