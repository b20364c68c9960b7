import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from collectors.errors import InputError
from collectors.tables import Buckets, Clock, CounterSamples, Labels, Outcome, Requests
from opanalysis.laws import consistency, figures
from opanalysis.laws.measurements import MOST_INTERVALS, Measurements, MeasureOptions
from opanalysis.laws.selection import Filter, Selection

T0 = 1_700_000_000.0


def traffic(count=2000, seconds=200.0, mean=0.5, seed=0):
    rng = np.random.default_rng(seed)
    start = np.sort(T0 + rng.uniform(0, seconds, count))
    routes = Labels.of(rng.choice(["/a", "/b", "/health"], count, p=[0.6, 0.3, 0.1]).tolist())
    return Requests(start, rng.exponential(mean, count), route=routes)


def measure(*batches, **options):
    station = Measurements(options=MeasureOptions(**options))
    for batch in batches:
        station.add_requests(batch)
    return station


def counters(**columns):
    rows = len(next(iter(columns.values())))
    arrays = {k: np.array(v, float) if isinstance(v, list) else v for k, v in columns.items()}
    station = Measurements("disk")
    station.add_counters(
        CounterSamples("disk", T0 + 10.0 * np.arange(1, rows + 1), np.full(rows, 10.0), **arrays)
    )
    return station


@given(st.integers(0, 1000), st.sampled_from([0.01, 3.0, 40.0]), st.sampled_from([1.0, 7.0, 0.5]))
def test_each_interval_gets_its_share_of_a_spanning_request(seed, mean, width):
    requests = traffic(60, 50, mean, seed)
    intervals = measure(requests, interval=width).reported()
    low, high = intervals.start[:, None], intervals.start[:, None] + width
    overlap = np.clip(np.minimum(requests.end, high) - np.maximum(requests.start, low), 0, None).sum(axis=1)
    assert intervals.total("in_system") == pytest.approx(overlap, abs=1e-4)
    assert overlap.sum() == pytest.approx(requests.duration.sum(), abs=1e-4)
    assert list(intervals.total("arrivals")) == list(
        ((requests.start >= low) & (requests.start < high)).sum(1)
    )
    assert list(intervals.total("completions")) == list(
        ((requests.end >= low) & (requests.end < high)).sum(1)
    )


@given(st.integers(0, 1000), st.integers(2, 6), st.sampled_from([200.0, 60_000.0]))
def test_any_split_merges_to_the_same_result(seed, parts, seconds):
    requests = traffic(8000, seconds, seed=seed)
    whole, merged = measure(requests), Measurements()
    lots = np.random.default_rng(seed).integers(parts, size=len(requests))
    for part in range(parts):
        merged.merge(measure(requests[lots == part]))
    assert merged.intervals.width == whole.intervals.width
    assert len(merged.intervals) <= MOST_INTERVALS
    assert figures.overall(merged, None) == pytest.approx(figures.overall(whole, None), nan_ok=True)
    assert merged.intervals.percentile(95) == pytest.approx(whole.intervals.percentile(95), nan_ok=True)
    assert merged.peak() == whole.peak()
    one, other = (figures.flows(each, each.groups["route"]) for each in (merged, whole))
    assert [(f.name, f.completions, f.p95_response_seconds) for f in one] == [
        (f.name, f.completions, f.p95_response_seconds) for f in other
    ]


def test_totals_agree_with_a_direct_calculation():
    requests = traffic()
    span = requests.end.max() - requests.start.min()
    totals = figures.overall(measure(requests), None)
    assert totals["throughput"] == pytest.approx(len(requests) / span)
    assert totals["mean_response_seconds"] == pytest.approx(requests.duration.mean())
    assert totals["mean_in_system"] == pytest.approx(requests.duration.sum() / span, rel=1e-6)
    for percent in (50, 95, 99):
        exact = np.percentile(requests.duration, percent, method="inverted_cdf")
        assert totals[f"p{percent}_response_seconds"] == pytest.approx(exact, rel=0.008)
    assert np.isnan(totals["utilization"])


def test_logged_service_times_give_the_utilization_law():
    start = T0 + 120.0 * np.arange(100)  # one every two minutes, at 1.5 minutes each
    station = measure(Requests(start, np.full(100, 90.0), service=np.full(100, 90.0)))
    assert figures.overall(station, servers=1)["utilization"] == pytest.approx(0.75, rel=0.005)
    assert figures.overall(station, servers=3)["utilization"] == pytest.approx(0.25, rel=0.005)


@pytest.mark.parametrize("strays", [[0.0], [4_070_908_800.0], [0.0, 4_070_908_800.0]])
def test_a_stray_timestamp_is_counted_and_dilutes_nothing(strays):
    station = measure(traffic(), Requests(np.array(strays), np.full(len(strays), 0.1)))
    assert station.completions == 2000 + len(strays)
    assert len(station.intervals) < 220
    assert figures.overall(station, None)["throughput"] == pytest.approx(10, rel=0.03)
    assert consistency.notices(station)[0].code == "stray_timestamps"


def test_a_quiet_night_still_counts_as_time():
    day = traffic(5000, 16 * 3600)
    station = measure(day, Requests(day.start + 86400, day.duration))
    assert station.intervals.coverage.seconds == pytest.approx(40 * 3600, rel=0.01)


@pytest.mark.parametrize("interval", [None, 1.0, 7.0, 3600.0])
def test_the_peak_is_the_busiest_five_minutes_whatever_the_interval(interval):
    steady, rush = T0 + np.arange(0, 7200, 0.5), T0 + 1234 + np.arange(0, 300, 0.125)
    start = np.r_[steady, rush]
    peak = measure(Requests(start, np.zeros(len(start))), interval=interval).peak()
    assert (peak.rate, peak.start, peak.seconds) == (10.0, T0 + 1234, 300.0)


def test_whole_second_stamps_cover_their_last_second():
    end = T0 + np.repeat(np.arange(10.0), 5)
    station = measure(Requests(end, np.zeros(50), Clock(stamp_resolution=1.0)))
    assert figures.overall(station, None)["throughput"] == pytest.approx(5)


def test_too_many_intervals_are_refused_with_the_fix():
    with pytest.raises(InputError, match="longer --interval"):
        measure(Requests(np.array([T0]), np.array([86400.0 * 20])), interval=1.0)


def test_a_filter_hides_requests_from_the_totals_but_not_from_the_fit():
    requests = traffic()
    health = requests.route.to_list().count("/health")
    station = measure(requests, selection=Selection(exclude=(Filter.parse("/heal*"),)))
    (stretch,) = station.stretches.split()
    assert (station.completions, station.filtered_out) == (2000 - health, health)
    assert (len(stretch.requests), stretch.requests.hidden.sum()) == (2000, health)


def test_long_lived_connections_count_in_the_totals_only():
    socket = Requests(
        np.array([T0 - 3500]), np.array([3600.0]), outcome=np.array([Outcome.LONG_LIVED], np.uint8)
    )
    requests = traffic()
    station = measure(requests, socket)
    totals = figures.overall(station, None)
    assert totals["mean_response_seconds"] == pytest.approx((requests.duration.sum() + 3600) / 2001)
    assert totals["throughput"] == pytest.approx(10, rel=0.03)
    assert np.nanmax(station.intervals.mean("response")) < 10


def test_cutting_spans_out_leaves_the_rest_as_it_was():
    requests = traffic(mean=0.01)
    rest = measure(requests).outside(np.array([[T0 + 50, T0 + 150]]))
    kept = (requests.end < T0 + 50) | (requests.end >= T0 + 150)
    assert rest.completions == kept.sum() == sum(len(s.requests) for s in rest.stretches.split())
    assert rest.intervals.overall("completions") == pytest.approx(kept.sum() / 100, rel=0.01)


@pytest.mark.parametrize("shuffled", [False, True])
def test_stretches_of_a_long_log_are_bounded_unbroken_and_hold_the_rush(shuffled):
    rng = np.random.default_rng(1)
    end = np.sort(T0 + np.r_[rng.uniform(0, 5000, 100_000), rng.uniform(3000, 3020, 2000)])
    rows = Requests(end, np.zeros(len(end)))[rng.permutation(len(end)) if shuffled else slice(None)]
    station = measure(*(rows[at : at + 3000] for at in range(0, len(end), 3000)), stretch_rows=10_000)
    stretches = station.stretches.split()
    assert 5000 < sum(len(stretch.requests) for stretch in stretches) <= 10_000
    for stretch in stretches:
        assert len(stretch.requests) == ((end >= stretch.begin) & (end <= stretch.end)).sum()
    assert any(stretch.begin < T0 + 3010 < stretch.end for stretch in stretches)


def test_an_invalid_counter_interval_is_not_taken_as_zero():
    station = counters(
        completions=[100, np.nan, 300], response_sum=[1, np.nan, 7], busy=[2, 5, 8], servers=[2, 2, 2]
    )
    totals = figures.overall(station, None)
    assert (totals["throughput"], totals["mean_response_seconds"], totals["utilization"]) == (20, 0.02, 0.25)
    assert np.isnan(figures.by_interval(station, station.intervals, None)["completions"][1])


def test_littles_law_gives_response_time_from_a_gauge_and_checks_a_sum():
    assert figures.overall(counters(completions=[50], in_flight=[2]), None)["mean_response_seconds"] == 0.4
    assert consistency.littles_law_ratio(counters(completions=[50], response_sum=[10])) is None
    apart = counters(completions=[50], response_sum=[10], in_flight=[2])
    assert consistency.littles_law_ratio(apart) == pytest.approx(2)
    assert consistency.notices(apart)[0].code == "littles_law_broken"


def test_bucket_percentiles_interpolate_and_are_unknown_past_the_last_bound():
    buckets = Buckets(np.array([0.1, 0.5, np.inf]), np.array([[60.0, 36.0, 4.0]]))
    totals = figures.overall(counters(completions=[100], buckets=buckets), None)
    assert totals["p50_response_seconds"] == pytest.approx(0.1 * 50 / 60)
    assert totals["p95_response_seconds"] == pytest.approx(0.1 + 0.4 * 35 / 36)
    assert np.isnan(totals["p99_response_seconds"])
