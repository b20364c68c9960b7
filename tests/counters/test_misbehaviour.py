"""Counters that wrap, reset, step back, vanish or mislead."""

from itertools import accumulate

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from collectors.counters.differences import Differencer
from collectors.counters.snapshot import Series, Snapshot
from collectors.errors import InputError
from collectors.report import ReadReport
from tests.counters.support import cpu, disk, polled, rate, read, requests, response, stamped
from tests.support import run_json


def test_a_32_bit_time_wraps(tmp_path):
    stations, report = read(tmp_path, stamped({0: disk(1000, 4294967000), 10: disk(1100, 204)}))
    assert (rate(stations["sda"]), response(stations["sda"])) == approx((10, 0.005))
    assert not report.invalid_intervals


def test_busy_time_wraps_when_the_result_fits_the_interval(tmp_path):
    stations, _ = read(tmp_path, stamped({0: disk(0, 0, 2**32 - 1000), 10: disk(100, 5000, 3000)}))
    assert rate(stations["sda"], "busy") == approx(0.4)


def test_a_small_step_back_is_no_wrap_and_no_zero(tmp_path):
    pages = {0: disk(0, 0, 5000), 600: disk(60, 60, 4996), 1200: disk(660, 70_000, 64_996)}
    stations, report = read(tmp_path, stamped(pages))
    assert (rate(stations["sda"]), rate(stations["sda"], "busy")) == approx((1, 0.1))
    assert report.invalid_intervals == {"counter stepped back": 1}


def test_a_reboot_near_the_wrap_is_a_reset(tmp_path):
    pages = {0: disk(4_290_000_000, 4_290_000_000, 3_000_000_000), 10: disk(50, 50, 50)}
    with pytest.raises(InputError, match="counter reset"):
        read(tmp_path, stamped(pages))


def test_utilization_over_one_is_flagged_and_the_rest_kept(tmp_path):
    stations, report = read(tmp_path, stamped({0: disk(), 1: disk(250, 300, 1040)}))
    sda = stations["sda"]
    assert (rate(sda), response(sda), rate(sda, "response_sum")) == approx((250, 0.0012, 0.3))
    assert sda.busy is None
    assert report.invalid_intervals == {"busy time above 100%": 1}
    assert "in flight" in report.warnings[0]


def test_an_ssd_that_is_always_busy_is_not_called_saturated(tmp_path):
    done = list(accumulate(10_000 + 2_000 * step for step in range(60)))
    pages = {10 * at: disk(n, 2 * n, 10_000 * at, "nvme0n1") for at, n in enumerate(done)}
    (path := tmp_path / "diskstats").write_text(stamped(pages))
    station = run_json("analyze", path)["stations"][0]
    assert station["measured"]["utilization"] == approx(1)
    assert station["model"]["capacity"] is None


@pytest.mark.parametrize(
    ("before", "after", "busy"),
    [
        (cpu(100, 9000, iowait=500), cpu(110, 9091, iowait=499), 0.10),
        (cpu(0, 0, steal=900_000_000), cpu(20, 80, steal=100_000_000), 0.20),
        (cpu(), cpu(50, 50, guest=50), 0.50),
    ],
    ids=["iowait steps back", "steal runs backwards", "guest is inside user"],
)
def test_cpu_ticks(tmp_path, before, after, busy):
    stations, report = read(tmp_path, stamped({0: before, 1: after}))
    assert (stations["cpu"].busy[0], stations["cpu"].servers[0]) == approx((busy, 1))
    assert not report.invalid_intervals and not report.warnings


def test_heavy_steal_is_told(tmp_path):
    _, report = read(tmp_path, stamped({0: cpu(), 1: cpu(50, 20, steal=30)}))
    assert "steal" in report.warnings[0]


def test_a_pods_total_is_not_counted_twice():
    def page(**used):
        line = 'container_cpu_usage_seconds_total{{pod="p",name="x",container="{}"}} {}\n'
        return "".join(line.format(name.strip("_"), value) for name, value in used.items())

    stations, _ = polled({0: page(app=10, proxy=5, _=15), 10: page(app=13, proxy=6, _=19)})
    assert [rate(samples, "busy") for samples in stations.values()] == approx([0.4])


def test_a_dip_between_replicas_is_no_reset():
    stations, report = polled(
        {t: requests(n) for t, n in {0: 50000, 10: 50010, 11: 50009, 20: 50020}.items()}
    )
    assert rate(*stations.values()) == approx(1)
    assert "dipped" in report.warnings[0]


def test_a_fall_that_lasts_is_left_out():
    counts = {0: 50000, 10: 50010, 20: 45000, 30: 45010, 40: 45020}
    stations, report = polled({t: requests(n) for t, n in counts.items()})
    assert rate(*stations.values()) == approx(1)
    assert report.invalid_intervals == {"counter stepped back": 1}


def test_differences_come_before_sums():
    def page(a, b):
        return requests(a, labels='pod="a"') + requests(b, labels='pod="b"')

    stations, _ = polled({0: page(1000, 500), 10: page(1010, 5)})
    assert rate(*stations.values()) == approx(1.5)


def test_a_reset_of_the_count_resets_a_sum_that_looks_fine():
    stations, _ = polled({0: requests(100, 1), 10: requests(10, 5)})
    assert response(*stations.values()) == approx(0.5)


def test_a_restart_shows_in_the_start_time_though_no_counter_fell():
    pages = {
        t: requests(n) + f"process_start_time_seconds {began}\n" for t, n, began in [(0, 5, 1), (10, 50, 99)]
    }
    assert rate(*polled(pages)[0].values()) == approx(5)


@pytest.mark.parametrize(("first", "total"), [(0, 10), (60, 6)])
def test_a_new_series_counts_from_zero_only_after_a_good_scrape(first, total):
    pages = {0: "# TYPE http_request_duration_seconds histogram\n", 60: requests(4), 120: requests(10)}
    (samples,) = polled({t: page for t, page in pages.items() if t >= first})[0].values()
    assert samples.completions.sum() == total


def test_a_series_that_vanishes_and_returns_makes_no_burst():
    def page(a, b=None):
        return requests(a, labels='pod="a"') + (requests(b, labels='pod="b"') if b else "")

    (samples,) = polled({0: page(0, 9000), 10: page(10), 20: page(20), 30: page(30, 9030)})[0].values()
    assert samples.completions.tolist() == approx([10, 10, 20])


def test_a_long_gap_is_left_out_and_a_short_one_bridged():
    stations, report = polled({t: requests(t) for t in (0, 10, 20, 40, 1000, 1010)})
    assert [samples.seconds.tolist() for samples in stations.values()] == [[10, 10, 20, 10]]
    assert report.invalid_intervals == {"gap in the samples": 1}


def test_a_clock_that_steps_back_is_left_out():
    stations, report = polled({100: requests(0), 110: requests(10), 50: requests(20), 60: requests(30)})
    assert rate(*stations.values()) == approx(1)
    assert report.invalid_intervals == {"clock stepped back": 1}


def apache(uptime, accesses, duration):
    return (
        f"Total Accesses: {accesses}\nTotal Duration: {duration}\nUptime: {uptime}\n"
        f"ReqPerSec: {accesses / uptime}\nDurationPerReq: {duration / accesses}\nBusyWorkers: 1\n"
    )


def test_lifetime_means_are_not_rates(tmp_path):
    samples = read(tmp_path, apache(1000, 1000, 10000) + apache(1010, 1501, 60000))[0]["apache"]
    assert (rate(samples), response(samples), rate(samples, "response_sum")) == approx((50, 0.1, 5))


def test_a_status_pages_restart_makes_the_interval_invalid():
    stations, report = polled({0: apache(100, 10, 10), 10: apache(3, 500, 500), 20: apache(13, 601, 900)})
    assert stations["apache"].completions.tolist() == [100]  # and our own poll
    assert report.invalid_intervals == {"counter reset": 1}


def test_haproxys_times_are_milliseconds_and_are_not_differenced():
    page = "# pxname,svname,scur,stot,hrsp_2xx,rtime\napp,BACKEND,2,{0},{0},250\n"
    samples = polled({0: page.format(100), 10: page.format(200)})[0]["app"]
    assert (rate(samples), response(samples)) == approx((10, 0.25))


def test_decimal_commas(tmp_path):
    sda = read(tmp_path, "Device r/s w/s %util\nsda 10,50 2,00 25,00\n")[0]["sda"]
    assert (rate(sda), rate(sda, "busy"), sda.busy[0] / sda.completions[0]) == approx((12.5, 0.25, 0.02))
    assert sda.response_sum is None


@pytest.mark.parametrize("opening", ["", '{"sysstat": {"hosts": [{'])
def test_iostat_json_with_a_stray_comma(tmp_path, opening):
    sda = read(tmp_path, opening + '"statistics": [ , {"disk":[{"disk_device":"sda","util":40.0}]} ]')[0][
        "sda"
    ]
    assert (sda.busy / sda.seconds).tolist() == approx([0.4])
    assert sda.completions is None


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 2**32 - 1), st.lists(st.integers(0, 10**7), min_size=1, max_size=20))
def test_wrapping_loses_nothing(start, increases):
    differencer, key = Differencer(ReadReport()), Series("d", "completions", wraps_at=2.0**32)
    values = (start + np.cumsum([0, *increases])) % 2**32
    rows = [row for t, v in enumerate(values) for row in differencer.step(t, Snapshot({key: float(v)}))]
    assert [row.values["completions"] for row in rows] == increases
