import numpy as np
import pytest
from pytest import approx

from opanalysis.errors import ParameterError
from opanalysis.models import fit_scalability
from tests.support import shared

LEVELS = np.array([1, 2, 4, 8, 12, 16, 24, 32, 48, 64.0])


def law(n, contention, coherency):
    return 100 * n / (1 + contention * (n - 1) + coherency * n * (n - 1))


@pytest.mark.parametrize(
    ("name", "columns", "published"),
    [
        ("specsdm91", ("load", "throughput"), (0.0277285, 0.0001044, 89.99523, 96.52)),
        ("cisco_schwartz", ("concurrency", "throughput"), (0.02671591, 7.690945e-4, 995.6486, 35.57)),
        ("oracledb", ("db_time", "txn_rate"), (0.4414, 0.04530, 3.386, 3.511)),
    ],
)
def test_reference_coefficients(name, columns, published):
    table = np.genfromtxt(shared(f"outside/counters/usl/{name}.csv"), delimiter=",", names=True)
    fit = fit_scalability(*(table[column] for column in columns))
    found = (fit.contention, fit.coherency, fit.unit_throughput, fit.peak_concurrency)
    assert [estimate.value for estimate in found] == approx(published, rel=5e-4)
    assert all(estimate.low < estimate.value < (estimate.high or np.inf) for estimate in found)


def test_intervals_are_narrow_and_mostly_hold_the_truth():
    noises = np.random.default_rng(0).normal(1, 0.02, (30, len(LEVELS)))
    fits = [fit_scalability(LEVELS, law(LEVELS, 0.05, 0.001) * noise) for noise in noises]
    peaks, beyond = [fit.peak_concurrency for fit in fits], [fit.throughput(100) for fit in fits]
    for estimates, truth in ((peaks, (0.95 / 0.001) ** 0.5), (beyond, law(100, 0.05, 0.001))):
        assert sum(low < truth < high for _, low, high in estimates) >= 24
        assert np.median([high / low for _, low, high in estimates]) < 1.3
    assert not any(fit.warnings for fit in fits)


@pytest.mark.parametrize(("contention", "ceiling"), [(0, None), (0.1, approx(1000))])
def test_no_peak_is_made_up(contention, ceiling):
    fit = fit_scalability(LEVELS, law(LEVELS, contention, 0))
    assert (fit.peak_concurrency.value, fit.peak_throughput.value) == (None, ceiling)
    assert "extrapolation" in fit.warnings[0]


def test_three_points_have_no_interval():
    assert fit_scalability(LEVELS[2:5], law(LEVELS[2:5], 0.05, 0.01)).contention == (approx(0.05), None, None)


@pytest.mark.parametrize(
    ("levels", "rates", "message"),
    [([1, 1, 2], [1, 1, 2], "has 2"), ([1, 2, 3], [1, -2, 3], "-2"), ([1, 2, 3], [1, 2], "not 2 for 3")],
)
def test_unusable_measurements(levels, rates, message):
    with pytest.raises(ParameterError, match=message):
        fit_scalability(levels, rates)
