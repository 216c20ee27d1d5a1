"""The start of every plan: how many bands each node takes, and a sensor for each band that can have one."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from coordination.assignment.problem import Problem
from dsp.arrays import Floats, Integers, Mask
from dsp.support.errors import InputError

_IMPOSSIBLE = 1e9


@dataclass(eq=False)
class Draft:
    """A plan in the making. Masks have shape (nodes, bands)."""

    block: Mask
    """The adjacent bands of each wide radio, which move as one."""
    single: Mask
    """Bands that move one at a time."""
    room: Integers
    """How many more single bands each node has to take."""

    @property
    def senses(self) -> Mask:
        return self.block | self.single

    def take(self, node: int, band: int) -> None:
        self.single[node, band] = True
        self.room[node] -= 1


def block_sums(values: Floats | Integers | Mask, width: int) -> Floats:
    """The sum of each run of `width` adjacent values, by its first place."""
    return np.convolve(values, np.ones(width), mode="valid")


def start_draft(problem: Problem, rng: np.random.Generator, least: Integers | int = 1) -> Draft:
    """Cover every band that some radio can tune, and keep as much of the previous plan as that allows.

    Each node takes at least `least` bands, if it can tune that many.
    """
    tunable = problem.tunable
    width = np.minimum(problem.span, _longest_runs(tunable))
    block = _place_blocks(problem, width, rng)
    draft = Draft(block, np.zeros_like(block), _loads(problem, np.maximum(width, least)) - block.sum(axis=1))
    _cover_bands(problem, draft, rng)
    for node, band in np.argwhere(problem.previous & tunable & ~draft.senses):
        if draft.room[node]:
            draft.take(node, band)
    if problem.sensors_per_band is not None:
        _make_room(problem, draft, int(problem.sensors_per_band.sum()))
    return draft


def fill_evenly(problem: Problem, draft: Draft) -> None:
    """Give out the remaining room, each time to the band with the fewest sensors. Narrow radios go first."""
    sensors = draft.senses.sum(axis=0)
    for node in np.argsort(problem.tunable.sum(axis=1), kind="stable"):
        choices = np.flatnonzero(problem.tunable[node] & ~draft.single[node] & ~draft.block[node])
        for band in choices[np.argsort(sensors[choices], kind="stable")[: draft.room[node]]]:
            draft.take(node, band)
            sensors[band] += 1


def _longest_runs(tunable: Mask) -> Integers:
    places = np.arange(tunable.shape[1])
    return np.asarray((places - np.maximum.accumulate(np.where(tunable, -1, places), axis=1)).max(axis=1))


def _loads(problem: Problem, width: Integers) -> Integers:
    """The least even load that could cover the bands: ceil(L / K) where the radios are alike."""
    most, wanted = problem.tunable.sum(axis=1), problem.tunable.any(axis=0).sum()
    least = 1
    while (loads := np.minimum(np.maximum(width, least), most)).sum() < wanted:
        least += 1
    return np.asarray(loads)


def _place_blocks(problem: Problem, width: Integers, rng: np.random.Generator) -> Mask:
    """Keep the blocks of the previous plan, then lay the others over the bands that most lack a sensor."""
    block = np.zeros_like(problem.tunable)
    sensors = np.zeros(problem.bands)
    scarcity = 1 / (1 + problem.tunable.sum(axis=0))
    held = (problem.previous & problem.tunable).sum(axis=0)
    wide = rng.permutation(np.flatnonzero(width > 1))
    order = np.lexsort((problem.tunable[wide].sum(axis=1), ~problem.previous[wide].any(axis=1)))
    for node in wide[order]:
        size = int(width[node])
        need = np.where(sensors + held == 0, 1 + scarcity, 0.1 / (1 + sensors + held))
        score = block_sums(need + 2 * problem.bands * problem.previous[node], size).round(9)
        first = int(np.where(block_sums(problem.tunable[node], size) == size, score, -1).argmax())
        block[node, first : first + size] = True
        sensors += block[node] & ~problem.previous[node]
    return block


def _cover_bands(problem: Problem, draft: Draft, rng: np.random.Generator) -> None:
    """Match bare bands to radios with room. A band left over goes on top of the lightest load."""
    bare = np.flatnonzero(problem.tunable.any(axis=0) & ~draft.block.any(axis=0))
    places = rng.permutation(np.repeat(np.arange(problem.nodes), draft.room))
    full = (problem.previous & problem.tunable & ~draft.block).sum(axis=1) >= draft.room
    retunes = np.where(problem.previous, 0.0, 1.0 + full[:, None])
    cost = np.where(problem.tunable, retunes, _IMPOSSIBLE)[np.ix_(places, bare)]
    for place, column in zip(*linear_sum_assignment(cost), strict=True):
        if cost[place, column] < _IMPOSSIBLE:
            draft.take(places[place], bare[column])
    loads = draft.senses.sum(axis=1) + draft.room
    for band in bare[~draft.single[:, bare].any(axis=0)]:
        node = np.where(problem.tunable[:, band], loads - problem.previous[:, band] / 2, np.inf).argmin()
        draft.single[node, band] = True
        loads[node] += 1


def _make_room(problem: Problem, draft: Draft, total: int) -> None:
    """Raise the lightest loads until they add up to the sensors asked for."""
    loads, most = draft.senses.sum(axis=1) + draft.room, problem.tunable.sum(axis=1)
    if not loads.sum() <= total <= most.sum():
        raise InputError(
            f"The sensor counts add up to {total}, and these radios take from {loads.sum()} to {most.sum()} "
            "bands in all. Change the counts."
        )
    while missing := total - loads.sum():
        lightest = np.flatnonzero((loads == loads[loads < most].min()) & (loads < most))[:missing]
        loads[lightest] += 1
        draft.room[lightest] += 1
