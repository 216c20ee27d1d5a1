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
from tests.coordination.leases.bench import Bench
from tests.sensor_node.lease_traffic import time_to_leave_s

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


def live(rng, runs):
    print("The same with lease agents: served / LP bound, seconds until all hold a channel, mean note bytes")
    for name, network in NETWORKS.items():
        rows = [negotiate(rng, network(rng)) for _ in range(runs)]
        share, _, size = np.mean(rows, axis=0)
        print(f"  {name:22} {share:6.1%} {max(row[1] for row in rows):5.1f} {size:5.0f}")


def negotiate(rng, neighbors):
    problem = random_problem(rng, neighbors, 32, mixed_demand(rng))
    names = [f"n{node:03}" for node in range(len(neighbors))]
    bench = Bench(
        [(names[a], names[b]) for a, row in enumerate(neighbors) for b in row if a < b], 32, nodes=names
    )
    for node, name in enumerate(names):
        bench.agents[name].set_demand(int(problem.demand[node]), 0)
        bench.views[name].free[:], bench.views[name].reward_db[:] = problem.free[node], problem.reward[node]
    all_hold_s = bench.run(30, until=lambda: all(map(bench.held, names))) or np.inf
    bench.run(5)
    served = sum(len(bench.held(name)) for name in names)
    return served / served_bound(problem), all_hold_s, np.mean(list(map(len, bench.sent.values())))


def incumbents(rng, runs):
    print("One real core patrolling 40 channels: seconds to leave a steady incumbent, mean and worst")
    for duty_cycle, demand in ((0, 1), (0.01, 1), (0.01, 16)):
        times_s = [time_to_leave_s(seed, duty_cycle, demand)[0] for seed in range(runs)]
        print(
            f"  own duty cycle {duty_cycle:<4} demand {demand:<2} {np.mean(times_s):5.2f} {max(times_s):5.2f}"
        )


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


RUNS = {utility: 100, demand: 5, live: 3, incumbents: 30, speed: 1}

if __name__ == "__main__":
    parts = {part.__name__: (part, runs) for part, runs in RUNS.items()}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    for part, runs in [parts[only]] if only else parts.values():
        part(np.random.default_rng(0), runs)
