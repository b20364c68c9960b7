"""Predict response times and capacity from the logs and counters that a system already has.

The names in `__all__`, and those in `opanalysis.models.__all__`, are the public interface. Every other
module may change. They load on first use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from opanalysis.version import __version__ as __version__

if TYPE_CHECKING:
    from collectors.errors import InputError
    from opanalysis import models
    from opanalysis.api.analyzing import Analysis, analyze
    from opanalysis.api.cluster_table import scan
    from opanalysis.api.predicting import FittedModel, Projection, load
    from opanalysis.errors import ParameterError
    from opanalysis.exporter.live_collector import LiveCollector

__all__ = [
    "Analysis",
    "FittedModel",
    "InputError",
    "LiveCollector",
    "ParameterError",
    "Projection",
    "analyze",
    "load",
    "models",
    "scan",
]
_HOMES = {
    "Analysis": "opanalysis.api.analyzing",
    "FittedModel": "opanalysis.api.predicting",
    "InputError": "collectors.errors",
    "LiveCollector": "opanalysis.exporter.live_collector",
    "ParameterError": "opanalysis.errors",
    "Projection": "opanalysis.api.predicting",
    "analyze": "opanalysis.api.analyzing",
    "load": "opanalysis.api.predicting",
    "scan": "opanalysis.api.cluster_table",
}

if not TYPE_CHECKING:  # so that a type checker still catches a misspelt name

    def __getattr__(name: str) -> Any:
        if name == "models":
            return importlib.import_module("opanalysis.models")
        if name not in _HOMES:
            raise AttributeError(f"module 'opanalysis' has no attribute {name!r}")
        return getattr(importlib.import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
