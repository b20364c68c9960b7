"""Simulated weeks of production, and how well they are analyzed."""
