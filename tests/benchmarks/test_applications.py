"""The application recorder's arithmetic and files. No application runs."""

import gzip
import random

import numpy as np
import pytest
from scipy import stats

from benchmarks.applications.offering import Timing, poisson_arrivals, ticks_of
from benchmarks.applications.recorder import point_of, stretch_of, write_logs
from benchmarks.rig import Step


def test_arrivals_are_poisson_at_each_steps_rate():
    times = np.array(list(poisson_arrivals([Step(100, 50), Step(400, 25)], random.Random(0))))
    assert times.max() < 75
    for part, rate in ((times[times < 50], 100), (times[times >= 50], 400)):
        assert stats.kstest(np.diff(part) * rate, "expon").pvalue > 0.01


def test_utilization_counts_stolen_time_and_not_waiting_for_a_disk():
    earlier = ticks_of(1, "cpu10 9 9 9 9 9 9 9 9\ncpu1 5 0 0 5 0 0 0 0 0 0")
    assert ticks_of(1, "cpu1 35 0 10 45 10 0 0 10 0 0").utilization_since(earlier) == 0.5


def test_a_point_pools_both_runs():
    before, after = (stretch_of(2, [Timing(1, response, 0)] * 24, None) for response in (0.1, 0.3))
    point = point_of(before, after)
    assert (point["rate"], point["mean"], point["mean_before_and_after"]) == (12, 0.2, [0.1, 0.3])
    assert point["mean_standard_error"] == pytest.approx(0.1 / 11**0.5, rel=1e-4)


def test_the_quiet_log_ends_before_the_ramp(tmp_path):
    write_logs(tmp_path, True, stretch_of(3, [Timing(1, 0.002, 0), Timing(3, 0.5, 0)], None), quiet_end=2)
    quiet, whole = (
        gzip.decompress((tmp_path / f"{name}.csv.gz").read_bytes()) for name in ("quiet", "whole")
    )
    assert quiet == b"end,duration_ms\n1.000000,2.000\n"
    assert whole == quiet + b"3.000000,500.000\n"


def test_a_log_that_lacks_a_request_is_refused():
    with pytest.raises(RuntimeError, match="1 requests were answered, but 0 logged"):
        stretch_of(1, [Timing(1, 0.1, 0)], [])
