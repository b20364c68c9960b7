"""Tables as people and spreadsheets save them. Importing this is light; `cells` needs Polars."""

from collectors.delimited.sniffing import Layout, layout_of, sniff

__all__ = ["Layout", "layout_of", "sniff"]
