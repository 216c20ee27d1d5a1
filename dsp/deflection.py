"""The deflection coefficient: from samples, and in theory for a diffusion filter with fixed weights.

In the theory a window's energy Y is the square of one Gaussian sample, and powers are in units of the noise.
`mixing` is the paper's A transposed, (nodes, nodes): row k holds the shares that node k gives, and sums to 1.
"""

import math
from typing import Literal

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from dsp.arrays import Floats

Theory = Literal["printed", "corrected", "exact"]
THEORIES: tuple[Theory, ...] = ("printed", "corrected", "exact")


def deflection(absent: Floats, present: Floats) -> Floats:
    """delta = |E1 - E0| / sqrt(V0), from trials along the last axis without and with the incumbent."""
    return np.asarray(np.abs(present.mean(axis=-1) - absent.mean(axis=-1)) / absent.std(axis=-1, ddof=1))


def energy_deflection(snr: float) -> float:
    """Of the energy of one sample."""
    return snr / math.sqrt(2)


def energy_moment(order: int, snr: float = 0.0) -> float:
    """E[Y^order]."""
    return float(
        sum(
            math.comb(2 * order, 2 * k) * math.prod(range(1, 2 * k, 2)) * snr ** (order - k)
            for k in range(order + 1)
        )
    )


def cross_moment(order: int, smoothing: float, snr: float = 0.0) -> float:
    """E[Y^order d] in the steady state. Order 1 is the paper's E[phi]."""
    earlier = energy_moment(order, snr) * energy_moment(1, snr)
    return (1 - smoothing) * energy_moment(order + 1, snr) + smoothing * earlier


def phi_square_moment(smoothing: float, *, printed: bool = False) -> float:
    """E[(Y d)^2] for noise alone. The appendix's form has two slips, and is 2.04 at 0.95 instead of 4.53."""
    z = smoothing
    if printed:
        return (1 - z) ** 2 * (105 + 30 / (1 - z) + 9 * z**2 / (1 - z**2) + 6 * z**3 / ((1 + z) * (1 - z**2)))
    return 105 * (1 - z) ** 2 + 30 * z * (1 - z) + 3 * z**2 * (1 + 2 * (1 - z) / (1 + z))


def steady_weight(smoothing: float, snr: float = 0.0) -> float:
    """E[w] = E[Y d] / E[Y^2]: what the paper's mean equation comes to when all nodes see the same powers."""
    return cross_moment(1, smoothing, snr) / energy_moment(2, snr)


def weight_variance(mixing: Floats, step_size: float, smoothing: float, theory: Theory = "exact") -> float:
    """V0(w) in the steady state, averaged over the nodes. Infinite where the theory finds no steady state.

    `printed` is the appendix as it stands. `corrected` mends its E[phi^2] and transposes its Lyapunov
    equation. Both take the gradient noise as white; `exact` keeps the memory of d.
    """
    if theory == "exact":
        return _exact_variance(mixing, step_size, smoothing)
    transition = (1 - step_size * energy_moment(2)) * mixing
    if _grows(transition):
        return math.inf
    printed, weight = theory == "printed", steady_weight(smoothing)
    sigma = solve_discrete_lyapunov(transition if printed else transition.T, np.eye(len(mixing)))
    # The gradient noise has zero mean and is independent between nodes, so only the diagonal is left.
    noise = phi_square_moment(smoothing, printed=printed)
    noise += weight**2 * energy_moment(4) - 2 * weight * cross_moment(3, smoothing)
    return float(step_size**2 * noise * np.trace(sigma) / len(mixing))


def filter_deflection(
    mixing: Floats, step_size: float, smoothing: float, snr: float, theory: Theory = "exact"
) -> float:
    """delta(w) in the steady state, or NaN where there is none."""
    variance = weight_variance(mixing, step_size, smoothing, theory)
    if step_size * energy_moment(2, snr) >= 2 or not 0 < variance < math.inf:
        return math.nan
    return abs(steady_weight(smoothing, snr) - steady_weight(smoothing)) / math.sqrt(variance)


def _exact_variance(mixing: Floats, step_size: float, smoothing: float) -> float:
    """The state x = (w, d, 1) obeys x' = F x with F independent of x, so E[x x'] obeys a linear equation."""
    nodes = len(mixing)
    size = 2 * nodes + 1
    # F = fixed + the sum over nodes k of Y_k terms[k, 0] + Y_k^2 terms[k, 1].
    fixed, terms = np.zeros((size, size)), np.zeros((nodes, 2, size, size))
    fixed[:nodes, :nodes], fixed[nodes:-1, nodes:-1], fixed[-1, -1] = mixing, smoothing * np.eye(nodes), 1
    for node, (linear, square) in enumerate(terms):
        linear[node, nodes + node], linear[nodes + node, -1] = step_size * smoothing, 1 - smoothing
        square[node, :nodes], square[node, -1] = -step_size * mixing[node], step_size * (1 - smoothing)
    means = np.array([energy_moment(1), energy_moment(2)])
    covariance = np.array([[energy_moment(a + b) for a in (1, 2)] for b in (1, 2)]) - np.outer(means, means)
    mean = fixed + np.einsum("p,kpij->ij", means, terms)
    spread = np.einsum("pq,kpij,kqlm->iljm", covariance, terms, terms, optimize=True)
    second = np.kron(mean, mean) + spread.reshape(size**2, size**2)
    if _grows(second[:-1, :-1]):
        return math.inf
    solution = np.linalg.solve(np.eye(size**2 - 1) - second[:-1, :-1], second[:-1, -1])
    moments = np.append(solution, 1).reshape(size, size)
    return float(np.mean(moments.diagonal()[:nodes] - moments[:nodes, -1] ** 2))


def _grows(transition: Floats) -> bool:
    return bool(np.abs(np.linalg.eigvals(transition)).max() >= 1)
