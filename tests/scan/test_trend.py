"""Growth from the daily peaks."""

import numpy as np
import pytest
from pytest import approx

from collectors.tables import CounterSamples
from opanalysis.episodes.episode import Episode
from opanalysis.laws.measurements import Measurements
from opanalysis.whatif.trend import DAY, FEWEST_DAYS, daily_trend, trend_of

MONDAY = 1_789_948_800
WEEK = np.array([1, 1.05, 1, 0.95, 1.3, 0.5, 0.4])


def history(days, weekly, busiest_hour=14, start=0.0, change=lambda time, rate: rate):
    time = np.arange(start * DAY, (start + days) * DAY, 300.0)
    since_dawn = time / DAY - busiest_hour / 24 + 0.5
    rate = 100 * (1.2 - np.cos(2 * np.pi * since_dawn)) * WEEK[np.floor(since_dawn).astype(int) % 7]
    rate = change(time, rate * weekly ** (time / 7 / DAY))
    measurements = Measurements()
    measurements.add_counters(
        CounterSamples("all", MONDAY + time + 300, np.full(len(time), 300.0), completions=300 * rate)
    )
    return measurements


@pytest.mark.parametrize("start", [0, 2.3, 4.6, 5.55])
@pytest.mark.parametrize("busiest_hour", [0, 14])
def test_neither_the_week_s_rhythm_nor_a_part_of_a_day_passes_for_growth(start, busiest_hour):
    assert daily_trend(history(14, 1.0, busiest_hour, start)).growth is None
    assert daily_trend(history(14, 1.04, busiest_hour, start)).growth.factor == approx(1.04, abs=0.002)


def test_a_short_history_says_nothing():
    assert daily_trend(history(FEWEST_DAYS - 1, 1.2, start=0.1)) is None
    assert daily_trend(history(FEWEST_DAYS, 1.2, start=0.1)).days == FEWEST_DAYS


def test_a_sale_and_the_retries_of_outages_are_not_growth():
    sale = history(28, 1.02, change=lambda time, rate: rate * np.where(time // DAY == 25, 4, 1))
    assert daily_trend(sale).growth.factor == approx(1.02, abs=0.002)
    noons = DAY * np.arange(7.5, 14)
    retried = history(14, 1.0, change=lambda time, rate: rate + 900 * np.isin(time, noons))
    outages = [Episode("outage", MONDAY + noon, MONDAY + noon + 300) for noon in noons]
    assert daily_trend(retried).growth and not daily_trend(retried, outages).growth


@pytest.mark.parametrize("days", [12, 14, 28])
def test_the_interval_holds_the_truth_nine_times_in_ten(days):
    random, numbers = np.random.default_rng(days), np.arange(days)
    true = WEEK[numbers % 7] * 1.03 ** (numbers / 7)
    found = [trend_of(dict(enumerate(true * random.lognormal(0, 0.05, days)))).weekly for _ in range(300)]
    assert 0.86 <= np.mean([each.low <= 1.03 <= each.high for each in found]) <= 0.98
