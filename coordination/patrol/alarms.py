"""Alarms: a neighbour's level rose, so the channel is not free here until this node has looked again."""

import numpy as np

from dsp.arrays import Decibels, Floats, Integers, Mask

CHANGE_DB = 3.0
ABOVE_NOISE_DB = 3.0
BELOW_THRESHOLD_DB = 20.0

_FAINT_DB = 10.0  # below the threshold


class Alarms:
    """Watches the dwell means of (neighbours, channels), in dB over each neighbour's own threshold."""

    def __init__(self, neighbors: int, channels: int) -> None:
        self._level_db = np.full((neighbors, channels), np.nan)
        self._measured_s = np.full((neighbors, channels), -np.inf)
        self._risen_s = np.full(channels, -np.inf)
        self._fallen_s = np.full(channels, -np.inf)
        self.urgency = np.zeros(channels)
        """Above zero where an alarm stands."""
        self.fell = np.zeros(channels, bool)

    def watch(
        self, level_db: Decibels, audible: Mask, measured_s: Floats, weight: Floats, looked_s: Floats
    ) -> None:
        """`level_db` is NaN where a neighbour has no measurement, and `looked_s` is when this node last
        had one.

        `weight` has shape (neighbours,): how much each one's word counts, and zero for none.
        """
        change_db = level_db - self._level_db
        news = (np.abs(change_db) >= CHANGE_DB) & (measured_s > looked_s) & (weight[:, None] > 0)
        if news.any():
            # Each neighbour sees one change in its own time, so a faint rise counts only if it is a new one.
            rise = news & (change_db > 0) & audible & (level_db > -BELOW_THRESHOLD_DB)
            rise &= (self._measured_s > self._risen_s) | (self.urgency > 0) | (level_db > -_FAINT_DB)
            strength = weight[:, None] * (np.minimum(level_db, BELOW_THRESHOLD_DB) + 2 * BELOW_THRESHOLD_DB)
            self.urgency += np.where(rise, strength, 0).sum(axis=0)
            self.fell |= (news & (change_db < 0) & (self._measured_s > self._fallen_s)).any(axis=0)
        measured = ~np.isnan(level_db)
        np.copyto(self._level_db, level_db, where=measured)
        np.copyto(self._measured_s, measured_s, where=measured)

    def looked(self, channels: Integers, now_s: float) -> None:
        self._risen_s[channels[self.urgency[channels] > 0]] = now_s
        self._fallen_s[channels[self.fell[channels]]] = now_s
        self.urgency[channels] = 0
        self.fell[channels] = False
