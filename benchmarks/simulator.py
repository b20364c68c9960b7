"""Customers a second on M/M/4 at 75% load: the simulator, statistics included, beside Ciw."""

import time

import ciw

from opanalysis.models import simulate, solve

RATE, SERVICE, SERVERS = 3.0, 1.0, 4
TARGET = 100


def ours(seed):
    run = simulate(f"M/M/{SERVERS}", rate=RATE, service=SERVICE, requests=1_000_000, seed=seed)
    return len(run.trace.arrivals), run.figures["mean_response_seconds"]


def theirs(seed):
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(RATE)],
        service_distributions=[ciw.dists.Exponential(1 / SERVICE)],
        number_of_servers=[SERVERS],
    )
    ciw.seed(seed)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(30_000)
    records = simulation.get_all_records()
    return len(records), sum(record.exit_date - record.arrival_date for record in records) / len(records)


def best_of_three(run):
    """The best run leaves out loading the compiled kernel, as it leaves out importing Ciw."""
    speeds = []
    for seed in range(3):
        began = time.perf_counter()
        customers, mean = run(seed)
        speeds.append(customers / (time.perf_counter() - began))
    return max(speeds), mean


def main():
    results = {"opanalysis": best_of_three(ours), f"Ciw {ciw.__version__}": best_of_three(theirs)}
    for name, (speed, mean) in results.items():
        print(f"{name:<12} {speed:>12,.0f} customers/s   mean response {mean:.3f} s")
    exact = solve(f"M/M/{SERVERS}", rate=RATE, service=SERVICE).mean_response_seconds
    (fast, _), (slow, _) = results.values()
    print(f"ratio {fast / slow:.0f} (target {TARGET}); exact mean response {exact:.3f} s")
    return fast / slow < TARGET


if __name__ == "__main__":
    raise SystemExit(main())
