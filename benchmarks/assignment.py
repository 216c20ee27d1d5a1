"""Quality, speed and retunes of band assignment, for nodes scattered over 2 x 2 km. Times are CPU time.

Run `python -m benchmarks.assignment` from the top of the checkout. It exits with 1 on a missed target.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
import time

import numpy as np

from coordination.assignment.planner import assign_bands
from coordination.assignment.quality import count_retuned, lower_bound_m, nearest_sensor_m
from tests.coordination.assignment.exact import least_mean_distance_m

RADIUS_M = 300


def scatter(nodes, seed):
    return np.random.default_rng(seed).uniform(0, 2000, (nodes, 2))


def timed_plan(positions, bands, time_limit_s=600, **options):
    started = time.process_time()
    plan = assign_bands(positions, bands, RADIUS_M, time_limit_s=time_limit_s, **options)
    return plan, time.process_time() - started


def excess(positions, plan, bands):
    return nearest_sensor_m(positions, plan, bands).mean() / lower_bound_m(positions, bands) - 1


def compare_methods():
    print("nodes bands method        above the bound   time")
    met = True
    for nodes, bands, drops, limit_s, others in [
        (48, 4, 5, 2, ["algorithm-1", "band-ip", "lp-rounding", "random"]),
        (500, 25, 5, 2, ["algorithm-1", "lp-rounding", "random"]),
        (5000, 25, 1, 30, []),
    ]:
        for method in ["local-search", *others]:
            runs = []
            for positions in (scatter(nodes, seed) for seed in range(drops)):
                plan, took_s = timed_plan(positions, bands, 5 if method == "band-ip" else 600, method=method)
                runs.append((excess(positions, plan, bands), took_s))
            above, took_s = np.mean(runs, axis=0)
            print(f"{nodes:5} {bands:5} {method:13} {above:15.1%} {took_s:6.2f} s", flush=True)
            if method == "local-search":
                met &= bool((np.max(runs, axis=0) <= (0.03, limit_s)).all())
    return met


def compare_with_exact():
    gaps = []
    for nodes, bands in [(8, 4), (12, 4), (12, 6), (16, 4), (20, 3)]:
        for positions in (scatter(nodes, seed) for seed in range(6)):
            found_m = nearest_sensor_m(positions, timed_plan(positions, bands)[0], bands).mean()
            gaps.append(found_m / least_mean_distance_m(positions, bands) - 1)
    print(f"{len(gaps)} networks of 8 to 20 nodes: at worst {max(gaps):.2%} above the exact optimum")
    return max(gaps) <= 0.01


def churn(changes=100):
    positions = scatter(500, 0)
    plan, retuned, times_s = timed_plan(positions, 25)[0], [], []
    for step, newcomer in enumerate(scatter(changes, 1)):
        if step % 2:
            positions, old = np.vstack([positions, newcomer]), [*plan, []]
        else:
            positions, old = positions[1:], plan[1:]
        plan, took_s = timed_plan(positions, 25, previous=old)
        retuned.append(count_retuned(old, plan))
        times_s.append(took_s)
    print(
        f"{changes} deaths and joins in turn among 500 nodes: {np.mean(retuned):.1f} retuned on average, "
        f"{max(retuned)} at most, {np.mean(times_s):.2f} s each; then {excess(positions, plan, 25):.1%} "
        "above the bound"
    )
    return max(retuned) <= 10


if __name__ == "__main__":
    sys.exit(0 if all([compare_methods(), compare_with_exact(), churn()]) else 1)
