"""Intervals, the operational laws and consistency checks."""
