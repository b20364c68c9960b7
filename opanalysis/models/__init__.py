"""Queueing models and their simulator: pure mathematics, in seconds and per second."""
