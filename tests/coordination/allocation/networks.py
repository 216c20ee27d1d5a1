"""Seeded networks for the allocators' tests and benchmark."""

import itertools

import numpy as np

from coordination.allocation.problem import Problem


def within(points, radius):
    distances = np.linalg.norm(points[:, None] - points, axis=-1)
    return [np.flatnonzero(row <= radius * (1 + 1e-9)) for row in distances]


def scattered(rng, nodes, mean_degree=6):
    return within(rng.random((nodes, 2)), np.sqrt(mean_degree / (np.pi * nodes)))


def square_grid(side, reach=1):
    return within(np.array(list(itertools.product(range(side), repeat=2))), reach)


def random_problem(rng, neighbors, channels, demand=None):
    """Rewards are uniform from 0 to 30 dB, and one block in five is busy."""
    shape = (len(neighbors), channels)
    return Problem.of(neighbors, rng.uniform(0, 30, shape), rng.random(shape) > 0.2, demand)


def mixed_demand(rng, nodes=100):
    return rng.choice([1, 2, 4, 8], nodes)
