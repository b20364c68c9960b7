"""How far `calc` is from simulation where it approximates, or assumes a shape for service times."""

import argparse
from itertools import product

import numpy as np

from opanalysis.models import simulate, solve

LOADS = (0.5, 0.7, 0.9)
FIGURES = ("mean_response_seconds", "p95_response_seconds", "p99_response_seconds", "mean_wait_seconds")
# Servers, arrival cvs, service cvs, and the true distribution of service times.
FAMILIES = {
    "M/G/m, cv 0 to 0.5": ((2, 8, 32), (1,), (0, 0.5), "gamma"),
    "M/G/m, cv 2": ((2, 8, 32), (1,), (2,), "gamma"),
    "G/G/m, arrival cv 0 to 0.5": ((1, 4, 32), (0, 0.5), (0.5, 1, 2), "gamma"),
    "G/G/m, arrival cv 2": ((1, 4, 32), (2,), (0, 1, 2), "gamma"),
    "M/G/1, really lognormal": ((1,), (1,), (0.5, 1, 2), "lognormal"),
    "M/G/m, really lognormal": ((2, 8), (1,), (0.5, 1, 2), "lognormal"),
}
# A relative error in a wait that is this small a share of the service time says little.
NEGLIGIBLE_WAIT = 0.05


def errors(servers, arrival_cv, service_cv, load, distribution, requests):
    model = f"G/G/{servers}"
    options = {"rate": load * servers, "service": 1, "arrival_cv": arrival_cv, "service_cv": service_cv}
    formula = solve(model, **options).to_dict()
    truth = simulate(model, **options, service_distribution=distribution, requests=requests).figures
    return [formula[name] / truth[name] - 1 if truth[name] > NEGLIGIBLE_WAIT else np.nan for name in FIGURES]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=1_000_000, help="simulated for each case")
    requests = parser.parse_args().requests
    print("Median absolute error (lowest to highest signed error)\n")
    print("| Model | Cases | Mean response | p95 | p99 | Mean wait |\n|---|---|---|---|---|---|")
    for name, (*grid, distribution) in FAMILIES.items():
        found = np.array([errors(*case, distribution, requests) for case in product(*grid, LOADS)])
        cells = [
            f"{np.nanmedian(abs(column)):.0%} ({np.nanmin(column):+.0%} to {np.nanmax(column):+.0%})"
            for column in found.T
        ]
        print(f"| {name} | {len(found)} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
