"""Measurements to a model, its uncertainty and its backtest."""
