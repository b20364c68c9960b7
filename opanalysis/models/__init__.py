"""Queueing models and their simulator: pure mathematics, in seconds and per second."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from opanalysis.models.chain_simulation import simulate_birth_death, simulate_network
    from opanalysis.models.chains import solve_birth_death
    from opanalysis.models.network import Network, Station
    from opanalysis.models.network_solution import NetworkSolution, solve_network
    from opanalysis.models.operational import Laws, solve_laws
    from opanalysis.models.questions import solve
    from opanalysis.models.scalability import Scalability, fit_scalability
    from opanalysis.models.simulation import Simulation, simulate
    from opanalysis.models.solution import Solution

__all__ = [
    "Laws",
    "Network",
    "NetworkSolution",
    "Scalability",
    "Simulation",
    "Solution",
    "Station",
    "fit_scalability",
    "simulate",
    "simulate_birth_death",
    "simulate_network",
    "solve",
    "solve_birth_death",
    "solve_laws",
    "solve_network",
]

if not TYPE_CHECKING:
    # Each name loads its module when first used, so that `calc` starts quickly.
    _MODULES = {
        "simulate_birth_death": "chain_simulation",
        "simulate_network": "chain_simulation",
        "solve_birth_death": "chains",
        "Network": "network",
        "Station": "network",
        "NetworkSolution": "network_solution",
        "solve_network": "network_solution",
        "Laws": "operational",
        "solve_laws": "operational",
        "solve": "questions",
        "Scalability": "scalability",
        "fit_scalability": "scalability",
        "Simulation": "simulation",
        "simulate": "simulation",
        "Solution": "solution",
    }

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
