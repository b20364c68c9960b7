"""One regime of a station's measurements, with the views of it that estimators share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

from opanalysis.fitting.checks.plateau import Plateau
from opanalysis.fitting.samples.blocks import Blocks
from opanalysis.fitting.samples.busy_time import own_demand
from opanalysis.fitting.samples.demand import Demand
from opanalysis.fitting.samples.holdout import Holdout
from opanalysis.fitting.samples.points import Points
from opanalysis.fitting.samples.request_sample import RequestSample
from opanalysis.fitting.samples.robust_curve import RobustCurve
from opanalysis.laws.measurements import Measurements
from opanalysis.laws.timeline import Peak

_MOST_ROWS = 48_000  # more add time, and next to no accuracy
_TICKS_IN_A_STAY = 4  # with fewer, a stamp cannot place a request among the others
_FINE_TICK = 0.01  # seconds; a clock this fine keeps the order of requests however brief they are


@dataclass(frozen=True, eq=False)
class StationData:
    measurements: Measurements
    peak: Peak | None  # of all the data, where this is only its latest regime

    @classmethod
    def of(cls, measurements: Measurements) -> Self:
        return cls(measurements, measurements.peak())

    def since(self, instant: float) -> Self:
        return type(self)(self.measurements.between(instant), self.peak)

    @property
    def peak_rate(self) -> float:
        return self.peak.rate if self.peak else 0.0

    @cached_property
    def sample(self) -> RequestSample:
        return RequestSample.of(self.measurements, _MOST_ROWS)

    @cached_property
    def has_coarse_clock(self) -> bool:
        sample = self.sample
        stay = float(sample.stay[sample.pooled].mean()) if sample.pooled.any() else 0.0
        return sample.requests.clock.stamp_resolution > max(stay / _TICKS_IN_A_STAY, _FINE_TICK)

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks.settled(self.measurements.intervals)

    @cached_property
    def points(self) -> Points:
        return Points.of(self.blocks, self.measurements.options.sample_rate)

    @property
    def is_timed(self) -> bool:
        return len(self.points) > 0 and self.points.mean_response > 0

    @cached_property
    def plateau(self) -> Plateau | None:
        return Plateau.found(self.points)

    @property
    def steady_points(self) -> Points:
        """Those in which no backlog stood."""
        return self.plateau.steady if self.plateau else self.points

    @cached_property
    def demand(self) -> Demand | None:
        return own_demand(self.measurements)

    @cached_property
    def curve_points(self) -> Points:
        """The steady ones that took any time. A station that never kept up has only the others."""
        points = self.steady_points if len(self.steady_points) else self.points
        return points[points.response > 0]

    @cached_property
    def robust_curve(self) -> RobustCurve:
        return RobustCurve.of(self.curve_points)

    @cached_property
    def holdout(self) -> Holdout | None:
        return Holdout.of(self.measurements)
