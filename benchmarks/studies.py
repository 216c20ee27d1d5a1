"""A full-size `parks` realisation, and how a sensing round scales: python -m benchmarks.studies"""

import argparse
import os
import subprocess
import sys
import tempfile
import time

import numpy as np

from coordination.topology import build_topology
from dsp.diffusion.batch import run_live, run_printed
from sensor_node.studies.models.schemes import links_of

CHANNELS = 40
NEIGHBORS = 8
ROUNDS = 2


def parks():
    """The whole command in one process: both LTE-M and NB-IoT, reading the data and drawing the figures."""
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["study", "parks", "--set", "realizations=1", "--workers", "1", "--out", folder]
        start_s = time.monotonic()
        process = subprocess.Popen(
            [sys.executable, "-m", "sensor_node", *arguments], stdout=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(process.pid, 0)
        wall_s = time.monotonic() - start_s
    if status:
        sys.exit("The study failed.")
    peak_mib = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print("parks, 500 nodes, 2,775 and 350 channels (limits: 120 s, 2,048 MiB)")
    print(f"  {usage.ru_utime + usage.ru_stime:.0f} CPU s, {wall_s:.0f} s by the clock, {peak_mib:.0f} MiB")


def rounds():
    print(f"A sensing round, {CHANNELS} channels, {NEIGHBORS} neighbours: CPU microseconds a node")
    rng, sizes = np.random.default_rng(0), (500, 1000, 2000, 5000)
    for run in (run_live, run_printed):
        costs_s = [_round_s(run, rng, nodes) for nodes in sizes]
        exponent = np.polyfit(np.log(sizes), np.log(costs_s), 1)[0]
        cells = ", ".join(
            f"{nodes}: {1e6 * cost / nodes:.0f}" for nodes, cost in zip(sizes, costs_s, strict=True)
        )
        print(f"  {run.__name__:12} {cells}; cost grows as nodes^{exponent:.2f}")


def _round_s(run, rng, nodes):
    topology = build_topology(rng.uniform(0, (nodes * np.pi / NEIGHBORS) ** 0.5, (nodes, 2)), 1)
    windows, sensed = rng.exponential(1e-7, (ROUNDS, nodes, CHANNELS)), rng.random((nodes, CHANNELS)) < 0.5
    costs_s = []
    for _ in range(2):
        start_s = time.process_time()
        run(windows, 1e-7, sensed, links_of(topology), topology.speaker)
        costs_s.append((time.process_time() - start_s) / ROUNDS)
    return min(costs_s)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (parks, rounds)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    for part in [parts[only]] if only else parts.values():
        part()
