"""How close the allocators come to the optimum, and their CPU time: python -m benchmarks.allocation"""

import argparse
import dataclasses
import time
from functools import partial

import numpy as np

from coordination.allocation.demand import share_by_demand
from coordination.allocation.exact import served_bound
from coordination.allocation.methods import METHODS, allocate
from tests.coordination.allocation.networks import mixed_demand, random_problem, scattered, square_grid

NETWORKS = {
    "random, 6 neighbours": lambda rng: scattered(rng, 100),
    "random, 12 neighbours": lambda rng: scattered(rng, 100, 12),
    "grid, 4 neighbours": lambda rng: square_grid(10),
    "grid, 12 neighbours": lambda rng: square_grid(10, 2),
}
DEMAND_METHODS = {
    "demand": share_by_demand,
    "rule alone": partial(share_by_demand, repack=False),
    "swaps": partial(allocate, method="swaps"),
}


def utility(rng, runs):
    print("100 nodes, one channel: mean utility / optimum (feasible runs, settled runs)")
    for name, network in NETWORKS.items():
        problems = [random_problem(rng, network(rng), 1) for _ in range(runs)]
        optima = [allocate(problem, "optimal") for problem in problems]
        assert all(optimum.settled for optimum in optima)
        print(f"  {name}")
        for method in ("swaps", "dual", "printed"):
            results = [allocate(problem, method) for problem in problems]
            share, feasible, settled = np.mean(
                [
                    (r.utility / o.utility, r.feasible, r.settled)
                    for r, o in zip(results, optima, strict=True)
                ],
                axis=0,
            )
            print(f"    {method:8} {share:7.1%} ({feasible:.0%}, {settled:.0%})")


def demand(rng, runs):
    print("100 nodes, 32 channels, demands of 1, 2, 4 or 8: served / LP bound, mean and worst; starved a run")
    for name, network in NETWORKS.items():
        problems = [random_problem(rng, network(rng), 32, mixed_demand(rng)) for _ in range(runs)]
        bounds = np.array([served_bound(problem) for problem in problems])
        for method, solve in DEMAND_METHODS.items():
            results = [solve(problem) for problem in problems]
            shares = np.array([result.served for result in results]) / bounds
            starved = np.mean([result.starved.sum() for result in results])
            print(f"  {name:22} {method:10} {shares.mean():6.1%} {shares.min():6.1%} {starved:5.1f}")


def speed(rng, runs):
    print("CPU seconds (the optimum is left out)")
    for neighbors, channels in ((square_grid(30), 4), (scattered(rng, 500), 2775)):
        problem = random_problem(rng, neighbors, channels)
        for method in (name for name in METHODS if name != "optimal"):
            demands = np.full(len(neighbors), min(channels // 4, 200)) if method == "demand" else None
            allocate(random_problem(rng, square_grid(2), 1), method)
            start_s = time.process_time()
            allocate(dataclasses.replace(problem, demand=demands), method)
            print(f"  {len(neighbors)} x {channels:<5} {method:16} {time.process_time() - start_s:6.2f}")


if __name__ == "__main__":
    parts = {part.__name__: (part, runs) for part, runs in ((utility, 100), (demand, 10), (speed, 1))}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    for part, runs in [parts[only]] if only else parts.values():
        part(np.random.default_rng(0), runs)
