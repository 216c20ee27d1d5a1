"""Every allocator by name."""

import dataclasses

import numpy as np

from coordination.allocation import demand, exact, printed
from coordination.allocation.problem import Allocation, Problem
from dsp.support.errors import InputError, shorten

MAX_ITERATIONS = 100_000

METHODS = ("swaps", "demand", "optimal", "dual", "printed", "non-cooperative")


def default_method(problem: Problem) -> str:
    return "swaps" if problem.demand is None else "demand"


def allocate(
    problem: Problem, method: str | None = None, *, iterations: int | None = None, time_limit_s: float = 60.0
) -> Allocation:
    """Share out the channels. `iterations` limits `dual` and `printed`, and `time_limit_s` limits `optimal`.

    Only `demand` plans for demands. The others maximise utility, and each node then keeps its best channels.
    """
    if iterations is not None and not 1 <= iterations <= MAX_ITERATIONS:
        raise InputError(f"{shorten(iterations)} iterations is out of range. Give 1 to {MAX_ITERATIONS:,}.")
    match method or default_method(problem):
        case "demand":
            return demand.share_by_demand(problem)
        case "swaps":
            from coordination.allocation.swaps import bid_and_swap  # Loads numba.

            result = bid_and_swap(problem)
        case "optimal":
            result = exact.integer_program(problem, time_limit_s)
        case "dual":
            result = printed.dual_decomposition(problem, iterations or printed.DUAL_ITERATIONS)
        case "printed":
            result = printed.fast_allocation(problem, iterations or printed.FAST_ITERATIONS)
        case "non-cooperative":
            result = printed.non_cooperative(problem)
        case _:
            raise InputError(f"{shorten(method)} is not a method. Choose from {', '.join(METHODS)}.")
    if problem.demand is None:
        return result
    best_first = np.argsort(np.where(result.grants, -problem.reward, np.inf), axis=1, kind="stable")
    wanted = np.argsort(best_first, axis=1) < problem.limit[:, None]
    return dataclasses.replace(result, grants=result.grants & wanted)
