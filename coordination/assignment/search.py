"""The default method: bring a sensor of every band close to every node, by retunes and swaps."""

import time

import numpy as np

from coordination.assignment.coverage import Coverage, Nearby
from coordination.assignment.problem import Problem
from coordination.assignment.programs import Quotas, complete
from coordination.assignment.start import Draft, block_sums, start_draft
from dsp.arrays import Floats, Integers, Mask

RETUNE_COST = 1.0
"""What a band that a running node did not have must save, in typical distances to a sensor."""
FEW_RETUNES = 10
"""A replan that retunes a few more nodes than this is made again with dearer retunes."""

_MOST_STARTS = 20
_PLACEMENTS_FOR_ALL_STARTS = 600
_LEAST_SAVING = 1e-6


def solve(problem: Problem, rng: np.random.Generator, time_limit_s: float) -> Mask:
    """Small networks get the best of several starts. The time limit cuts the search short, not the plan."""
    deadline = time.monotonic() + time_limit_s
    nearby = Nearby.of(problem)
    starts = min(_MOST_STARTS, _PLACEMENTS_FOR_ALL_STARTS // max(problem.nodes, problem.bands))
    best = _Search(problem, nearby, rng, RETUNE_COST).run(deadline)
    for _ in range((starts // 4 if problem.previous.any() else starts) - 1):
        if time.monotonic() < deadline:
            best = min(best, _Search(problem, nearby, rng, RETUNE_COST).run(deadline), key=_Search.rank)
    # One change can set off a chain of marginal moves. Far more retunes mean that much has really changed.
    for factor in (1.5, 2.5, 5):
        if FEW_RETUNES < best.retuned() <= 3 * FEW_RETUNES and time.monotonic() < deadline:
            calmer = _Search(problem, nearby, rng, factor * RETUNE_COST).run(deadline)
            best = min(best, calmer, key=_Search.retuned)
    return best.coverage.senses.T


class _Search:
    """One descent. Tables have shape (bands, nodes)."""

    def __init__(
        self, problem: Problem, nearby: Nearby, rng: np.random.Generator, retune_cost: float
    ) -> None:
        self.problem, self.rng = problem, rng
        draft = start_draft(problem, rng)
        self.block = draft.block.T.copy()
        self.width = draft.block.sum(axis=1)
        self.partners = nearby.nodes[:, 1 : max(16, 2 * problem.bands)]
        self.waiting = np.ones(problem.nodes, dtype=bool)
        is_new = ~problem.previous & problem.previous.any(axis=1, keepdims=True)
        self.charge = np.where(problem.tunable, retune_cost * is_new, np.inf).T.copy()
        self.coverage = Coverage(nearby, draft.senses)
        self._fill(draft)
        if problem.sensors_per_band is not None:
            self._meet_counts(problem.sensors_per_band)

    def rank(self) -> tuple[int, float]:
        """Lower is better. A lighter load comes first, since a radio must hop between extra bands."""
        senses = self.coverage.senses
        return int(senses.sum()), float(self.coverage.best.sum() + self.charge[senses].sum())

    def retuned(self) -> int:
        previous = self.problem.previous
        return int((previous.any(axis=1) & (previous != self.coverage.senses.T).any(axis=1)).sum())

    def run(self, deadline: float) -> "_Search":
        while self.waiting.any():
            for node in self.rng.permutation(np.flatnonzero(self.waiting)).tolist():
                if time.monotonic() > deadline:
                    return self
                self.waiting[node] = False
                self._improve(node)
        return self

    def _fill(self, draft: Draft) -> None:
        coverage = self.coverage
        for node in self.rng.permutation(np.repeat(np.arange(self.problem.nodes), draft.room)).tolist():
            cost = np.where(coverage.senses[:, node], np.inf, self.charge[:, node] - coverage.gain[:, node])
            coverage.toggle(int(cost.argmin()), [node])

    def _meet_counts(self, sensors_per_band: Integers) -> None:
        block = self.block.T
        single = self.coverage.senses.T & ~block
        quotas = Quotas(
            single.sum(axis=1), sensors_per_band - block.sum(axis=0), self.problem.tunable & ~block
        )
        self.coverage = Coverage(self.coverage.nearby, block | complete(single, quotas))

    def _improve(self, node: int) -> None:
        """Make the node's best move, if one saves anything."""
        coverage, partners = self.coverage, self.partners[node]
        own, charge = coverage.senses[:, node], self.charge[:, node]
        # The cost of toggling each band here alone. A band keeps its last sensor, and fixed counts stay.
        alone = np.where(own, coverage.loss[:, node] - charge, charge - coverage.gain[:, node])
        for band in np.flatnonzero(own):
            if self.problem.sensors_per_band is not None or np.count_nonzero(coverage.senses[band]) == 1:
                alone[band] = np.inf
        # The cost of passing each band to or from each partner, and last of toggling it alone.
        theirs = coverage.senses[:, partners]
        extra = np.where(own, 1, -1)[:, None] * _difference(self.charge[:, partners], charge[:, None])
        passed = np.where(own[:, None] != theirs, coverage.handover_cost(node, partners) + extra, np.inf)
        cost = np.column_stack([passed, alone])
        if not (self.width[node] and self._move_block(node, cost)):
            cost[:, :-1][self.block[:, partners]] = np.inf
            cost[self.block[:, node]] = np.inf
            self._move_single(node, cost)

    def _move_single(self, node: int, cost: Floats) -> None:
        own = self.coverage.senses[:, node, None]
        leave, take = np.where(own, cost, np.inf), np.where(own, np.inf, cost)
        total = leave.min(axis=0) + take.min(axis=0)
        if total[column := int(total.argmin())] < -_LEAST_SAVING:
            self._apply(node, column, [int(leave[:, column].argmin()), int(take[:, column].argmin())])

    def _move_block(self, node: int, cost: Floats) -> bool:
        """Slide a wide radio's block to any place, or trade it with a partner's of the same width."""
        width, partners, old = int(self.width[node]), self.partners[node], self.block[:, node].copy()
        columns = np.flatnonzero(self.width[partners] == width)
        places = np.arange(self.problem.bands)[:, None]
        firsts = np.flatnonzero(block_sums(self.problem.tunable[node], width) == width)
        slides = (places >= firsts) & (places < firsts + width)
        new = np.column_stack([self.block[:, partners[columns]], slides])
        columns = np.append(columns, np.full(len(firsts), len(partners)))
        toggled = new != old[:, None]
        # Neither side may land on one of its own single bands.
        clash = (new & (self.coverage.senses[:, node] & ~old)[:, None]).any(axis=0)
        total = np.where(clash, np.inf, np.where(toggled, cost[:, columns], 0).sum(axis=0))
        if not total[choice := int(total.argmin())] < -_LEAST_SAVING:
            return False
        bands = np.flatnonzero(toggled[:, choice]).tolist()
        self.block[np.ix_(bands, self._apply(node, int(columns[choice]), bands))] ^= True
        return True

    def _apply(self, node: int, column: int, bands: list[int]) -> list[int]:
        """Toggle the bands at the node, and at its partner in that column if there is one."""
        movers = [node, *self.partners[node, column : column + 1].tolist()]
        for band in bands:
            self.waiting[self.coverage.toggle(band, movers)] = True
        self.waiting[movers] = True
        return movers


def _difference(first: Floats, second: Floats) -> Floats:
    """Charges of bands that neither side can tune are both infinite, and their difference is never used."""
    with np.errstate(invalid="ignore"):
        return first - second
