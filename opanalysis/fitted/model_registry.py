"""Every family of model, and the stored form that names one."""

import importlib
from dataclasses import astuple

from opanalysis.fitted.model import Model, Stored

# Loaded on first use, since a replay needs Numba.
FAMILIES = {
    "unknown": "opanalysis.fitted.unknown_model.UnknownModel",
    "curve": "opanalysis.fitted.ensemble.ensemble_model.EnsembleModel",
    "load-dependent": "opanalysis.fitted.load_dependent_model.LoadDependentModel",
    "replay": "opanalysis.fitted.replay.replay_model.ReplayModel",
    "system": "opanalysis.fitted.system_model.SystemModel",
    "fleet": "opanalysis.fitted.fleet_model.FleetModel",
    "pools": "opanalysis.fitted.pools_model.PoolsModel",
}
_LARGEST_NUMBER = 1e15
_MOST_SERVERS = 10**7  # more than any fit gives, and few enough to simulate


class UnknownFamilyError(Exception):
    """A later release stored the model."""


def model_class(family: str) -> type[Model]:
    if family not in FAMILIES:
        raise UnknownFamilyError(family)
    module, _, name = FAMILIES[family].rpartition(".")
    found: type[Model] = getattr(importlib.import_module(module), name)
    return found


def to_stored(model: Model) -> Stored:
    return {"family": model.family, "parameters": model.to_dict()}


def from_stored(stored: Stored) -> Model:
    """Raises ValueError, or whatever the damage leads to, for anything that `to_stored` did not give."""
    model = model_class(stored["family"]).from_dict(stored["parameters"])
    summary = model.summary
    check_numbers(astuple(summary))
    sizes = (summary.peak_rate, summary.servers, summary.service_seconds, summary.utilization)
    if any(size is not None and size < 0 for size in sizes) or (summary.servers or 0) > _MOST_SERVERS:
        raise ValueError("it describes no possible queue")
    return model


def check_numbers(value: object) -> None:
    if isinstance(value, dict | list | tuple):
        for each in value.values() if isinstance(value, dict) else value:
            check_numbers(each)
    elif isinstance(value, int | float) and not abs(value) <= _LARGEST_NUMBER:
        raise ValueError("it holds a number that no measurement gives")
