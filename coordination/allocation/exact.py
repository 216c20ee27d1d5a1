"""The centralised integer program and the LP bound, solved by HiGHS."""

import time
from typing import Any

import numpy as np
from scipy import optimize, sparse

from coordination.allocation.problem import Allocation, Problem
from dsp.arrays import Mask
from dsp.support.errors import RunError


def integer_program(problem: Problem, time_limit_s: float = 60.0) -> Allocation:
    """The paper's optimum, one channel at a time.

    Channels share the time limit. One that runs out gives the best answer found, which may be empty, and
    the result is then not `settled`.
    """
    grants = np.zeros_like(problem.free)
    settled = True
    deadline_s = time.monotonic() + time_limit_s
    channels = np.flatnonzero(problem.usable.any(axis=0)).tolist()
    for done, channel in enumerate(channels):
        # Solve times vary widely, so a channel may overrun its even share, up to half of what is left.
        share_s = (deadline_s - time.monotonic()) / min(2, len(channels) - done)
        if share_s <= 0:
            settled = False
            break
        grants[:, channel], proved = _best_holders(problem, channel, share_s)
        settled &= proved
    return Allocation(problem, grants, settled, problem.utility_by_node(grants)[None])


def _best_holders(problem: Problem, channel: int, time_limit_s: float) -> tuple[Mask, bool]:
    usable = problem.usable[:, channel]
    reward = np.where(usable, problem.reward[:, channel], 0)
    result = optimize.milp(
        -reward * (1e3 / reward.max()),  # The solver's tolerances are absolute.
        integrality=np.ones(len(usable), int),
        bounds=optimize.Bounds(0, usable.astype(float)),
        constraints=optimize.LinearConstraint(problem.neighborhoods, ub=1),
        options={"time_limit": time_limit_s, "mip_rel_gap": 0},
    )
    return np.zeros_like(usable) if result.x is None else result.x > 0.5, result.status == 0


def served_bound(problem: Problem) -> float:
    """No allocation has a higher `served`: the optimum when channels may be held in fractions."""
    nodes, channels = problem.reward.shape
    usable = np.flatnonzero(problem.usable)
    if not len(usable):
        return 0.0
    one_holder = sparse.kron(problem.neighborhoods, sparse.eye_array(channels))
    within_demand = sparse.kron(sparse.eye_array(nodes), np.ones((1, channels)))
    # SciPy takes sparse constraints here, though its type stubs do not say so.
    constraints: Any = sparse.csc_array(sparse.vstack([one_holder, within_demand]))[:, usable]
    result = optimize.linprog(
        -np.ones(len(usable)),
        A_ub=constraints,
        b_ub=np.concatenate([np.ones(nodes * channels), problem.limit]),
        method="highs-ipm",
    )
    if result.fun is None:
        raise RunError(f"The solver found no bound: {result.message}")
    return -float(result.fun)
