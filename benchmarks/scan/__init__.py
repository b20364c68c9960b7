"""Seeded clusters in a real Prometheus, to measure and test `opanalysis scan`."""
