"""A fitted model, and what it predicts."""

import os
from collections.abc import Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from opanalysis import files, units
from opanalysis.api import arguments
from opanalysis.api.arguments import Convert, T, Time, by_name, optional, several
from opanalysis.api.boundary import public_call
from opanalysis.api.display import table, with_warnings
from opanalysis.json_codec import to_json
from opanalysis.models.growth import parse_growth
from opanalysis.report.whatif_rows import whatif_rows
from opanalysis.report.whatif_text import other_notices, whatif_text
from opanalysis.whatif.baseline import Baseline
from opanalysis.whatif.projection import project
from opanalysis.whatif.question import Load, Question, Spike
from opanalysis.whatif.saved import load_baseline, save_model
from opanalysis.whatif.whatif_schema import WhatifDocument

if TYPE_CHECKING:
    import pandas as pd


class Projection:
    """The answer to a what-if. `FittedModel.predict` makes one."""

    def __init__(self, document: WhatifDocument) -> None:
        self._document = document

    @property
    def warnings(self) -> list[str]:
        return list(self._document.warnings)

    @property
    def notices(self) -> list[dict[str, Any]]:
        """The warnings as data: each has a `code` that never changes, a `text` and a `station`."""
        return [to_json(notice) for notice in self._document.notices]

    def scenarios(self) -> "pd.DataFrame":
        """A row for each scenario, with the columns of `whatif --csv`. An unknown value is missing."""
        return table(whatif_rows(self._document)).astype({"stable": "boolean", "slo_met": "boolean"})

    def to_dict(self) -> dict[str, Any]:
        """The document of `whatif --json`."""
        return to_json(self._document)

    def __repr__(self) -> str:
        return with_warnings(
            whatif_text(self._document), (each.text for each in other_notices(self._document))
        )

    def _repr_html_(self) -> str:
        from opanalysis.report.page import fragment_html

        return fragment_html(self._document)


class FittedModel:
    """What was learnt of a system. It comes from `Analysis.model` or `load`. What is unknown is None."""

    def __init__(self, baseline: Baseline, sources: Iterable[str] = ()) -> None:
        self._sources = [os.path.abspath(source) for source in sources]
        self._baseline = baseline
        self._summary = baseline.model.summary

    @property
    def kind(self) -> str:
        """Such as "M/G/4" or "load-dependent", or "none" where no queueing was seen."""
        return self._summary.kind

    @property
    def servers(self) -> int | None:
        return self._summary.servers

    @property
    def service_seconds(self) -> float | None:
        return self._summary.service_seconds

    @property
    def capacity(self) -> float | None:
        """The requests per second at which it saturates."""
        return None if self._summary.capacity is None else self._summary.capacity.value

    @property
    def basis(self) -> str:
        """The evidence for the capacity: "saturation", "queue", "curve" or "none"."""
        return self._summary.basis

    @property
    def replicas(self) -> int | None:
        """Those at the peak, which `capacity` and `servers` are for."""
        return self._summary.replicas

    @property
    def peak_rate(self) -> float | None:
        """The measured load that `load` and `growth` start from."""
        return self._summary.peak_rate or None

    @public_call()
    def predict(
        self,
        *,
        rate: float | str | Iterable[float | str] | None = None,
        load: float | str | Iterable[float | str] | None = None,
        servers: int | Iterable[int] | Mapping[str, int] | None = None,
        replicas: int | Iterable[int] | None = None,
        speedup: float | str | Iterable[float | str] | Mapping[str, float | str] | None = None,
        route_shares: Mapping[str, float] | None = None,
        route_speedups: Mapping[str, float] | None = None,
        slo: str | Iterable[str] | None = None,
        growth: str | None = None,
        users: int | Iterable[int] | None = None,
        think: Time | None = None,
        spike: str | None = None,
        queues: int | None = None,
        queue_limit: int | None = None,
        pooling: bool = False,
        scalability: bool = False,
    ) -> Projection:
        """Ask what `whatif` can be asked. `servers` is its --to-servers; a mapping names stations.

        There is a scenario for each combination of load, servers and speed-up. Rates come before loads.
        """
        question = Question(
            loads=[
                *map(Load, several(arguments.rate, rate, "rate")),
                *(Load(each, of_peak=True) for each in several(arguments.factor, load, "load")),
            ],
            servers=() if isinstance(servers, Mapping) else several(arguments.whole, servers, "servers"),
            replicas=several(arguments.whole, replicas, "replicas"),
            station_servers=_by_station(arguments.whole, servers, "servers"),
            speedups=() if isinstance(speedup, Mapping) else several(arguments.factor, speedup, "speedup"),
            station_speedups=_by_station(arguments.factor, speedup, "speedup"),
            route_shares=by_name(arguments.share, route_shares, "route_shares"),
            route_speedups=by_name(arguments.factor, route_speedups, "route_speedups"),
            slos=several(arguments.target, slo, "slo"),
            growth=None if growth is None else parse_growth(arguments.text(growth, "growth", "10%/year")),
            users=several(arguments.whole, users, "users"),
            think=optional(arguments.seconds_or_zero, think, "think"),
            spike=None if spike is None else Spike.parse(arguments.text(spike, "spike", "3x:2min")),
            queues=optional(arguments.whole, queues, "queues"),
            queue_limit=optional(arguments.whole, queue_limit, "queue_limit"),
            pooling=arguments.flag(pooling, "pooling"),
            scalability=arguments.flag(scalability, "scalability"),
        )
        return Projection(project(self._baseline, question))

    @public_call()
    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """As versioned JSON, for `load` and for `opanalysis whatif`.

        Only `force` lets it replace a file that is not a saved model, and nothing lets it replace a source.
        """
        path, force = arguments.path(path, "path"), arguments.flag(force, "force")
        files.check_output(path, files.MODEL, self._sources, force=force, force_name="force=True")
        save_model(self._baseline, path)

    def __repr__(self) -> str:
        if self.capacity is None:
            return "<FittedModel: no queueing seen, capacity unknown>"
        return f"<FittedModel: {self.kind}, saturates at {units.format_rate(self.capacity)}>"


@public_call()
def load(path: str | os.PathLike[str]) -> FittedModel:
    """Open a model written by `FittedModel.save` or `analyze --save`."""
    return FittedModel(load_baseline(arguments.path(path, "path")))


def _by_station(convert: Convert[T], given: object, name: str) -> dict[str, tuple[T, ...]]:
    return by_name(partial(several, convert), given, name) if isinstance(given, Mapping) else {}
