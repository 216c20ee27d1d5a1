"""The one way in to every assignment method, for the hub, the command and the studies."""

import numpy as np
from numpy.typing import ArrayLike

from coordination.assignment import METHODS, paper, search
from coordination.assignment.problem import Problem
from coordination.assignment.quality import Plan, as_mask
from coordination.topology import MeasuredPowers, check_radius
from dsp.arrays import Integers, Mask
from dsp.support.errors import InputError, shorten

MAX_NODES = 20_000
MAX_BANDS = 3_000
MAX_NODES_TIMES_BANDS = 2_000_000


def assign_bands(
    positions_m: ArrayLike,
    bands: int,
    radius_m: float,
    *,
    tunable: ArrayLike | None = None,
    span: ArrayLike | None = None,
    previous: Plan | None = None,
    method: str = "local-search",
    seed: int = 0,
    sensors_per_band: ArrayLike | None = None,
    measured_dbm: MeasuredPowers | None = None,
    time_limit_s: float = 30.0,
) -> list[list[int]]:
    """Each node's bands, in rising order. Every band that some radio can tune gets a sensor.

    `positions_m` has shape (nodes, 2), `tunable` (nodes, bands), and `span` (nodes,): how many adjacent bands
    each radio covers at once. With too few radios a node gets more bands than that, and must hop.
    `previous` gives each node's bands so far, none for a joiner; the local search then retunes few nodes.
    The same seed gives the same plan, unless the time limit is reached.
    """
    positions = np.asarray(positions_m, dtype=np.float64).reshape(-1, 2)
    nodes = len(positions)
    check_size(nodes, bands)
    check_radius(radius_m)
    if method not in METHODS:
        raise InputError(f"{shorten(method)} is not an assignment method. Choose from {', '.join(METHODS)}.")
    if not np.isfinite(positions).all():
        raise InputError("A node has no position. Give every node one.")
    if not time_limit_s > 0:
        raise InputError("The time limit must be above zero, such as 30s.")
    if previous is not None and len(previous) != nodes:
        raise ValueError(f"the previous plan has {len(previous)} rows for {nodes} nodes")
    can_tune = np.broadcast_to(np.asarray(True if tunable is None else tunable, bool), (nodes, bands)).copy()
    if not can_tune.any():
        return [[] for _ in range(nodes)]
    problem = Problem(
        positions,
        radius_m,
        can_tune,
        np.broadcast_to(np.clip(1 if span is None else span, 1, bands), nodes).astype(int),
        as_mask([[]] * nodes if previous is None else previous, bands),
        None if sensors_per_band is None else _check_counts(sensors_per_band, can_tune),
        measured_dbm or {},
    )
    rng = np.random.default_rng(seed)
    if method == "local-search":
        plan = search.solve(problem, rng, time_limit_s)
    else:
        plan = paper.solve(problem, method, rng, time_limit_s)
    return [np.flatnonzero(own).tolist() for own in plan]


def check_size(nodes: int, bands: int) -> None:
    if not 1 <= bands <= MAX_BANDS:
        raise InputError(f"Cannot plan {shorten(bands)} bands. Give from 1 to {MAX_BANDS:,}.")
    if nodes > (most := min(MAX_NODES, MAX_NODES_TIMES_BANDS // bands)):
        raise InputError(
            f"Cannot plan {nodes:,} nodes: the limit for {bands:,} bands is {most:,}. Plan areas separately."
        )


def _check_counts(sensors_per_band: ArrayLike, tunable: Mask) -> Integers:
    counts, most = np.ravel(sensors_per_band), tunable.sum(axis=0)
    if len(counts) not in (1, len(most)):
        raise InputError(f"There are {len(counts)} sensor counts for {len(most)} bands. Give one for each.")
    counts = np.broadcast_to(counts, most.shape)
    for band, count in enumerate(counts.tolist()):
        if count not in range(min(1, most[band]), most[band] + 1):
            raise InputError(
                f"Band {band} cannot have {shorten(count)} sensors. "
                f"Give it from {min(1, most[band])} to {most[band]}, the number of radios that can tune it."
            )
    return counts.astype(int)
