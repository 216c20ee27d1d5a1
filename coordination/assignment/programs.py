"""The paper's integer and linear programs, solved by HiGHS. Matrices have shape (nodes, bands)."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from dsp.arrays import Floats, Integers, Mask
from dsp.support.errors import InputError, RunError

MAX_VARIABLES = 200_000

_INFEASIBLE = 2


@dataclass(frozen=True, eq=False)
class Quotas:
    """The paper's constraints, X 1 = p and X' 1 = q, with X zero where a radio cannot tune."""

    per_node: Integers
    per_band: Integers
    allowed: Mask

    def met_by(self, plan: Mask) -> bool:
        return np.array_equal(plan.sum(axis=1), self.per_node) and np.array_equal(
            plan.sum(axis=0), self.per_band
        )


@dataclass(frozen=True, eq=False)
class Solution:
    share: Floats
    """X: whole numbers from the integer program, and fractions from its relaxation."""
    proven: bool
    """False if the time limit came before the proof that the plan is within the gap."""


def minimize_bottleneck(
    cost: Floats, quotas: Quotas, time_limit_s: float, *, whole: bool, gap: float = 1e-4
) -> Solution:
    """Minimise the largest summed cost of a band. `cost[k, l]` is the paper's c summed over listeners.

    This is its channel-level program. With one band a node it is the band-level one, and without `whole`
    the linear relaxation. The solver stops once no plan can be better by the share `gap`.
    """
    nodes, bands = np.nonzero(quotas.allowed)
    size = len(nodes)
    if size > MAX_VARIABLES:
        raise InputError(
            f"This program has {size:,} variables, and the limit is {MAX_VARIABLES:,}. Use local-search."
        )
    # One more variable, the objective, is at least each band's sum.
    sums = sparse.csr_array(
        (cost[nodes, bands] / (cost.mean() or 1), (bands, np.arange(size))), shape=(cost.shape[1], size)
    )
    below_objective = sparse.hstack([sums, sparse.csr_array(-np.ones((cost.shape[1], 1)))])
    result = milp(
        np.append(np.zeros(size), 1),
        integrality=np.append(np.full(size, whole), False),
        bounds=Bounds(0, np.append(np.ones(size), np.inf)),
        constraints=[_equalities(quotas, size + 1), LinearConstraint(below_objective, ub=0)],
        options={"time_limit": time_limit_s, "mip_rel_gap": gap},
    )
    if result.status == _INFEASIBLE:
        raise _unmet_counts()
    if result.x is None:
        raise RunError(f"The solver found no plan in {time_limit_s:g} s. Allow longer, or use local-search.")
    share = np.zeros(cost.shape)
    share[nodes, bands] = result.x[:-1].round() if whole else result.x[:-1]
    return Solution(share, bool(result.success))


def round_shares(share: Floats, quotas: Quotas) -> Mask:
    """The paper's rounding: take the largest shares first, wherever the node and the band have room."""
    plan = np.zeros_like(quotas.allowed)
    node_room, band_room = quotas.per_node.tolist(), quotas.per_band.tolist()
    pairs = np.argwhere(quotas.allowed)[np.argsort(-share[quotas.allowed], kind="stable")]
    for node, band in pairs.tolist():
        if node_room[node] and band_room[band]:
            plan[node, band] = True
            node_room[node] -= 1
            band_room[band] -= 1
    return complete(plan, quotas)


def complete(plan: Mask, quotas: Quotas) -> Mask:
    """The plan that meets the quotas and keeps the most of this one.

    Greedy choices can strand a node when radios differ or take several bands, which the paper's do not.
    """
    if quotas.met_by(plan):
        return plan
    # A transport problem: every vertex is whole, so no branching is needed.
    result = milp(
        -plan[quotas.allowed].astype(float),
        integrality=np.ones(quotas.allowed.sum(), dtype=int),
        bounds=Bounds(0, 1),
        constraints=_equalities(quotas, int(quotas.allowed.sum())),
    )
    if result.x is None:
        raise _unmet_counts()
    completed = np.zeros_like(plan)
    completed[quotas.allowed] = result.x > 0.5
    return completed


def _equalities(quotas: Quotas, variables: int) -> LinearConstraint:
    nodes, bands = np.nonzero(quotas.allowed)
    totals = np.concatenate([quotas.per_node, quotas.per_band])
    rows, columns = np.concatenate([nodes, len(quotas.per_node) + bands]), np.tile(np.arange(len(nodes)), 2)
    matrix = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(totals), variables))
    return LinearConstraint(matrix, totals, totals)


def _unmet_counts() -> InputError:
    return InputError("These radios cannot give each band that many sensors. Change the counts.")
