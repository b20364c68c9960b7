"""A station's model from sums alone: counts, busy time, summed response time and histogram buckets."""

from opanalysis.fitting.counters.station import fit_counters

__all__ = ["fit_counters"]
