"""Outages and slowdowns are found where they are, in logs and in counters, and nowhere else."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pytest import approx

from collectors.tables import Outcome
from opanalysis.episodes.activity import Activity
from opanalysis.episodes.episode import Episode
from opanalysis.episodes.incidents import find_incidents, sharpened, with_periods
from tests.episodes.traffic import EACH, EPOCH, counted, failing, fleet, measured, slower, together, wave

TOP = 0.6 * 3 * EACH
DAYS = wave(TOP)  # with peaks at 900 and 2700 s


@cache
def days(*slowdown):
    return fleet(DAYS, slowness=slower(*slowdown), seconds=3600) if slowdown else fleet(DAYS, seconds=3600)


def found(station, **options):
    return [
        (each.kind, each.start - EPOCH, each.end and each.end - EPOCH)
        for each in find_incidents(Activity.of(station), **options)
    ]


def near(seconds):
    return approx(seconds, abs=75)


@pytest.fixture(params=[measured, counted], ids=["log", "counters"])
def source(request):
    return request.param


@pytest.mark.parametrize(
    "rate",
    [
        DAYS,
        wave(0.9 * 3 * EACH),
        lambda now: DAYS(now) * (2.2 if 2600 < now < 2800 else 1),
        lambda now: 4 * EACH if 1700 < now < 1900 else DAYS(now),
        lambda now: 1 + now / 90,
    ],
    ids=["healthy", "nearly full", "overloaded at the peak", "overloaded at night", "load test"],
)
def test_what_the_load_explains_is_no_incident(rate):
    rows = fleet(rate, seconds=3600)
    assert found(measured(rows)) == found(counted(rows)) == []


def test_a_load_test_that_collapses_is_no_incident(source):
    rows = fleet(lambda now: 1 + now / 30, slowness=slower(3, 900, 9999), seconds=1200)
    assert found(source(failing(rows, 1100, 1200, tries=1, took=30))) == []


@pytest.mark.parametrize(
    ("begin", "end", "how"),
    [
        (700, 1000, {}),
        (0, 300, {}),
        (2500, 2800, {"tries": 1, "only": "pod-a"}),
        (2500, 2800, {"tries": 1, "took": 30}),
    ],
    ids=["with retries", "at the start", "of one replica", "of timeouts"],
)
def test_an_outage(source, begin, end, how):
    assert found(source(failing(days(), begin, end, **how))) == [("outage", near(begin), approx(end, abs=60))]


def test_failures_at_the_peak_are_an_outage_though_their_retries_succeed(source):
    rows = failing(days(), 2620, 2780, tries=1)
    rows = together(days(), rows[rows.outcome != Outcome.SERVED])
    assert found(source(rows)) == [("outage", near(2620), near(2780))]


def test_a_rate_limit_is_no_outage(source):
    """Whatever passes 16 in a second is turned away."""
    rows = fleet(wave(3 * EACH), lambda now: "abcdef")
    second = rows.end.astype(int)
    refused = np.arange(len(rows)) - np.searchsorted(second, second) >= 16
    outcome = np.where(refused, Outcome.REJECTED, Outcome.SERVED).astype(np.uint8)
    assert found(source(replace(rows, outcome=outcome))) == []


def test_errors_that_always_happen_are_no_outage(source):
    outcome = np.where(np.arange(len(days())) % 4, Outcome.SERVED, Outcome.FAILED).astype(np.uint8)
    assert found(source(replace(days(), outcome=outcome))) == []


@pytest.mark.parametrize(
    ("factor", "begin", "end"),
    [(2.4, 1600, 2000), (2, 2500, 2900), (3, 750, 1000), (3, 0, 300)],
    ids=["at night", "at the peak", "at the first peak", "at the start"],
)
def test_a_slowdown(source, factor, begin, end):
    [(kind, start, ended)] = found(source(days(factor, begin, end)))
    assert (kind, start) == ("slowdown", near(begin))
    assert end - 45 < ended < end + 300  # its backlog belongs to it


def test_an_episode_that_lasts_has_no_end(source):
    assert found(source(failing(days(), 3400, 9999))) == [("outage", near(3400), None)]
    assert found(source(days(3, 3300, 9999))) == [("slowdown", near(3300), None)]


def test_a_slowdown_that_stays_is_the_new_normal():
    assert found(measured(days(3, 3300, 9999)), new_normal=200) == []


def test_a_pool_s_edges_are_placed_by_the_whole_station():
    whole = Activity.of(measured(failing(days(), 1010, 1430, tries=1, only="pod-a")))
    rough = Episode("outage", EPOCH + 900, EPOCH + 1500)
    found = sharpened(rough, whole, 300)
    assert (found.start - EPOCH, found.end - EPOCH) == approx((1010, 1430), abs=10)


@pytest.mark.parametrize(
    ("starts", "periods"),
    [
        ([0, 86_410, 120_000, 172_790], [86_400, 86_400, None, 86_400]),
        ([0, 10_800], [10_800, 10_800]),
        ([0, 13_000], [None, None]),
    ],
)
def test_recurrence(starts, periods):
    episodes = with_periods([Episode("slowdown", start, start + 600) for start in starts])
    assert [each.period for each in episodes] == periods
