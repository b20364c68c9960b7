"""Finding the queue in a log whose timestamps are too coarse to place each request."""

from opanalysis.fitting.coarse.station import fit_coarse

__all__ = ["fit_coarse"]
