"""Queueing models and their simulator: pure mathematics, in seconds and per second.

Importing this loads NumPy alone. Numba and SciPy wait until a simulation or a fit needs them.
"""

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
