"""The terminal's plot of response time against load."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from opanalysis.pipeline.load_curve import LoadCurve
from opanalysis.report.terminal_plot import load_plot


def marks(plot, mark):
    """The row, from the top, and the column of each."""
    rows = [line.partition("|")[2] for line in plot.splitlines()[1:-2]]
    return [(row, at) for row, line in enumerate(rows) for at, char in enumerate(line) if char == mark]


def test_points_lie_where_the_axes_say():
    plot = load_plot(LoadCurve(measured=[(10, 0.01), (50, 0.04), (90, 0.08)], peak=50, capacity=100))
    (top, high), (middle, half), (bottom, low) = marks(plot, "o")
    limit = marks(plot, "|")[0][1]
    assert [column / limit for column in (low, half, high)] == pytest.approx([0.1, 0.5, 0.9], abs=0.01)
    labels = [line.partition("|")[0].strip() for line in plot.splitlines()[1:]]
    assert [labels[row] for row in (top, middle, bottom)] == ["80 ms", "40 ms", "10 ms"]
    assert plot.split()[-4:] == ["peak", "50/s", "limit", "100/s"]


def test_noise_is_not_drawn_as_a_rise():
    plot = load_plot(LoadCurve(measured=[(10, 0.100), (20, 0.101), (30, 0.102)], peak=30))
    assert len({row for row, _ in marks(plot, "o")}) == 1


sizes = st.floats(1e-6, 1e7)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.tuples(sizes, sizes), min_size=3, max_size=8), st.none() | sizes, st.none() | sizes)
def test_any_figures_fit_the_screen(measured, peak, capacity):
    plot = load_plot(LoadCurve(measured=measured, peak=peak, capacity=capacity))
    assert marks(plot, "o") and max(map(len, plot.splitlines())) <= 80
