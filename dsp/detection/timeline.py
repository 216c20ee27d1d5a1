"""Each channel over time, in a bounded number of rows however long the observation lasts."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Decibels, Floats, Integers, Mask, Power
from dsp.units import to_db

MAX_ROWS = 512
MAX_CELLS = 2_000_000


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

    def add(
        self, channels: Integers, start_s: Floats, window_s: float, power: Power, above: Mask, evidence: Mask
    ) -> None:
        """`power` and `above` have shape (windows, channels), and `evidence` has shape (channels,)."""
        if not self._step_s:
            self._start_s, self._step_s = float(start_s[0]), window_s
        middle_s = np.maximum.accumulate(np.maximum(0, start_s - self._start_s)) + window_s / 2
        while middle_s[-1] / self._step_s >= len(self._peak):
            self._halve()
        rows = (middle_s / self._step_s).astype(np.intp)
        firsts = np.flatnonzero(np.diff(rows, prepend=-1))
        place = np.ix_(rows[firsts], channels)
        counts = np.diff(firsts, append=len(rows))[:, None]
        seen, counted, busy, total = self._sums
        seen[place] += counts
        counted[place] += counts * evidence
        busy[place] += np.add.reduceat(above.astype(np.float32), firsts) * evidence
        total[place] += np.add.reduceat(power, firsts)
        self._peak[place] = np.maximum(self._peak[place], np.maximum.reduceat(power, firsts))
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
