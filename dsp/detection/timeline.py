"""Each channel over time, in a bounded number of rows however long the observation lasts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Decibels, Floats, Integers, Mask, Power
from dsp.units import to_db

MAX_ROWS = 512
MAX_CELLS = 2_000_000

CAP = 10.0
"""One window adds at most this many thresholds to the filtered energy, so a lone pulse cannot decide it."""

WindowSums = Callable[[Power, Power, Integers], Floats]


def sum_windows(power: Power, threshold: Power, bounds: Integers) -> Floats:
    """For the groups of windows between `bounds`: how many are busy, their power, their power with each
    capped at `CAP` thresholds, and the peak. Shape (4, groups, channels).
    """
    firsts = bounds[:-1]
    terms = (power > threshold, power, np.minimum(power, CAP * threshold))
    sums = [np.add.reduceat(each.astype(np.float64), firsts) for each in terms]
    return np.array([*sums, np.maximum.reduceat(power, firsts)])


@dataclass(frozen=True, eq=False)
class Timeline:
    """Row `i` starts at `start_s + i * step_s`. Arrays have shape (rows, channels); unseen levels are NaN."""

    start_s: float
    step_s: float
    windows: Integers
    """How many windows are evidence."""
    busy: Integers
    """How many of those were above the threshold."""
    mean_db: Decibels
    peak_db: Decibels

    @property
    def occupancy(self) -> Floats:
        return np.where(self.windows > 0, self.busy / np.maximum(self.windows, 1), np.nan)


class TimelineBuilder:
    """When the rows are full, pairs of them merge and the step doubles."""

    def __init__(self, channels: int) -> None:
        rows = 2 * int(np.clip(MAX_CELLS // (2 * channels), 1, MAX_ROWS // 2))
        self._sums = np.zeros((4, rows, channels))
        """Windows seen, windows that are evidence, busy ones, and power."""
        self._peak = np.zeros((rows, channels), np.float32)
        self._start_s = self._step_s = 0.0
        self._rows = 0

    def group(self, start_s: Floats, window_s: float) -> tuple[Integers, Integers]:
        """Make room for windows in order of time. Gives the rows that they fall in, and their bounds."""
        if not self._step_s:
            self._start_s, self._step_s = float(start_s[0]), window_s
        origin_s = self._start_s - window_s / 2  # a window belongs to the row that holds its middle
        while (start_s[-1] - origin_s) / self._step_s >= len(self._peak):
            self._halve()
        first, last = (
            max(0, int((time_s - origin_s) / self._step_s)) for time_s in (start_s[0], start_s[-1])
        )
        rows = np.arange(first, last + 1)
        bounds = np.searchsorted(start_s, origin_s + self._step_s * np.append(rows, np.inf))
        bounds[0] = 0
        filled = bounds[1:] > bounds[:-1]
        return rows[filled], np.append(bounds[:-1][filled], len(start_s))

    def add(self, channels: Integers, rows: Integers, bounds: Integers, sums: Floats, evidence: Mask) -> None:
        """`rows` and `bounds` are from the last `group`, and `sums` from `sum_windows`."""
        place = rows[:, None], channels
        added = np.empty_like(sums)
        added[:2], added[2:] = (bounds[1:] - bounds[:-1])[:, None], sums[:2]
        added[1:3] *= evidence
        self._sums[:, *place] += added
        self._peak[place] = np.maximum(self._peak[place], sums[3])
        self._rows = max(self._rows, int(rows[-1]) + 1)

    def finish(self) -> Timeline:
        seen, counted, busy, total = self._sums[:, : self._rows]
        unseen = np.where(seen > 0, 0, np.nan)
        mean_db, peak_db = to_db(total / (seen + unseen)), to_db(self._peak[: self._rows] + unseen)
        return Timeline(self._start_s, self._step_s, counted.astype(int), busy.astype(int), mean_db, peak_db)

    def _halve(self) -> None:
        half = len(self._peak) // 2
        self._sums[:, :half] = self._sums[:, ::2] + self._sums[:, 1::2]
        self._peak[:half] = np.maximum(self._peak[::2], self._peak[1::2])
        self._sums[:, half:] = self._peak[half:] = 0
        self._step_s *= 2
        self._rows = (self._rows + 1) // 2
