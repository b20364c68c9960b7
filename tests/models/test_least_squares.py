"""Our least squares against SciPy's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from opanalysis.models import least_squares

SEEDS = st.integers(0, 10**6)


@given(SEEDS, st.integers(1, 30), st.integers(1, 12))
def test_nonnegative_is_as_close_as_scipys(seed, rows, columns):
    random = np.random.default_rng(seed)
    design = random.normal(1, 1, (rows, columns)) * 10.0 ** random.integers(-3, 4, columns)
    design[:, -1] = design[:, 0] * random.integers(2)  # a column of zeros, or a repeated one
    target = random.normal(1, 2, rows)
    solution = least_squares.nonnegative(design, target)
    assert (solution >= 0).all()
    assert np.linalg.norm(design @ solution - target) == pytest.approx(
        optimize.nnls(design, target)[1], abs=1e-7
    )


@given(SEEDS)
def test_bounded_is_as_close_as_scipys(seed):
    random = np.random.default_rng(seed)
    n = np.sort(random.uniform(1, 50, 8))
    terms = np.column_stack([(n - 1) / 50, n * (n - 1) / 2500])
    measured = n / (1 + terms @ random.uniform(-0.3, 4, 2)) * random.lognormal(0, 0.05, 8)

    def residuals(x):
        return x[2] * n / (1 + terms @ x[:2]) - measured

    def slopes(x):
        cost = 1 + terms @ x[:2]
        return np.column_stack([-terms * (x[2] * n / cost**2)[:, None], n / cost])

    lower, upper, guess = np.zeros(3), np.array([2, 2, np.inf]), np.ones(3)
    found = least_squares.bounded(residuals, slopes, guess, lower, upper, 1e-12)
    best = optimize.least_squares(residuals, guess, slopes, (lower, upper), ftol=1e-12).cost
    assert (lower <= found).all() and (found <= upper).all()
    assert (residuals(found) ** 2).sum() / 2 <= best * (1 + 1e-6)
