"""Accuracy on systems that were not built to fit a model."""
