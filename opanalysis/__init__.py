"""Predict response times and capacity from logs and counters."""

__version__ = "0.1.0"
