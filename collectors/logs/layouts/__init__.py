"""Formats whose lines are fixed text around fields, described by templates."""

from collectors.logs.layouts.layout_parser import LayoutParser, layout_format
from collectors.logs.layouts.template import Fields, Layout, literal

__all__ = ["Fields", "Layout", "LayoutParser", "layout_format", "literal"]
