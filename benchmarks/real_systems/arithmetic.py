"""The baseline that a spreadsheet gives: a robust line through 1/R against throughput."""

import math

import numpy as np


class Arithmetic:
    def __init__(self, rates, responses):
        known = (np.asarray(rates) > 0) & (np.asarray(responses) > 0)
        self.rates, self.responses = np.asarray(rates)[known], np.asarray(responses)[known]
        x, y = (each[:: 1 + len(each) // 600] for each in (self.rates, 1 / self.responses))
        first, second = np.triu_indices(len(x), 1)
        apart = x[first] != x[second]
        slopes = (y[first] - y[second])[apart] / (x[first] - x[second])[apart]
        self.slope = min(float(np.median(slopes)), 0.0) if len(slopes) else 0.0  # Theil and Sen
        self.intercept = float(np.median(y - self.slope * x))

    def mean_at(self, rate):
        inverse = self.intercept + self.slope * rate
        return 1 / inverse if inverse > 0 else math.inf

    def mean_for(self, users, think):
        low, high = 0.0, users * self.intercept
        for _ in range(60):
            rate = (low + high) / 2
            low, high = (low, rate) if rate * (self.mean_at(rate) + think) > users else (rate, high)
        return users / high - think

    @property
    def foreseen_capacity(self):
        return -self.intercept / self.slope if self.slope else math.inf

    @property
    def reached_capacity(self):
        """The throughput of the most crowded tenth of the intervals."""
        crowd = self.rates * self.responses
        return float(self.rates[crowd >= np.quantile(crowd, 0.9)].mean())
