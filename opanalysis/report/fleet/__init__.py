"""A scan, as text and as one page."""
