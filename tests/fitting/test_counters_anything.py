"""Whatever a counter source holds, the fits answer in finite, ordered numbers or not at all."""

import json
import warnings

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.seeded import counted
from opanalysis.fitted.model import Scenario
from opanalysis.fitting.result import FitOptions
from opanalysis.fitting.system import fit_system
from tests.fitting.made_up import fit_counters, fit_markov

COLUMNS = ("arrivals", "completions", "busy", "response_sum", "in_flight", "servers")


@st.composite
def stations(draw, name="all"):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    rows = draw(st.sampled_from([1, 2, 5, 9, 40]))
    load = rng.uniform(0.1, 1, rows) if draw(st.booleans()) else np.ones(rows)
    columns = {}
    for column in sorted(draw(st.sets(st.sampled_from(COLUMNS), min_size=1))):
        values = (
            10 ** rng.uniform(-2, 4)
            * load ** rng.integers(0, 4)
            * rng.lognormal(0, rng.choice([0, 0.5]), rows)
        )
        columns[column] = np.where(
            rng.random(rows) < rng.choice([0, 0, 0.3, 1]), rng.choice([0, np.nan]), values
        )
    kind = draw(st.sampled_from([{}, {"busy_is_share": True}, {"busy_hides_parallelism": True}]))
    return counted(draw(st.sampled_from([1.0, 10.0, 15.0])), name, **columns, **kind)


OPTIONS = st.builds(
    FitOptions, servers=st.sampled_from([None, None, 1, 6]), service=st.sampled_from([None, None, 0.02])
)


def check(model):
    json.dumps(model.to_dict(), allow_nan=False)
    estimates = [model.summary.capacity]
    for factor in (0.01, 1, 3):
        prediction = model.predict(Scenario(factor * (model.summary.peak_rate or 1)))
        assert not (prediction.stable is False and prediction.response)
        estimates += (prediction.response or {}).values()
    for found in filter(None, estimates):
        assert 0 <= found.low <= found.value <= (found.value if found.high is None else found.high) < np.inf


@settings(max_examples=40, deadline=None, derandomize=True)
@given(stations(), OPTIONS)
def test_one_station(station, options):
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        check(fit_counters(station, options).model)
        check(fit_markov(station, options).model)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(stations(), stations("inner"), OPTIONS)
def test_two_stations(entry, inner, options):
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        check(fit_system([entry, inner], [FitOptions(backtest=False), options]).model)
