"""Each channel's noise floor across visits, checked against the neighbouring hops and the calibration."""

import numpy as np

from dsp.arrays import Floats, Integers, Mask, Power

RISE_VISITS = 300
"""How long a higher floor must last, looking like noise, to be believed."""
REACH_HZ = 10e6
"""A receiver has much the same floor over this distance."""
STEP = 10 ** (3 / 10)
"""A floor follows changes smaller than this. A larger one must prove itself."""
_CALIBRATION_SLACK = 10 ** (6 / 10)
"""An antenna adds noise to a floor that was measured on a terminated input."""
_LONE_RISE = 10 ** (10 / 10)
"""The largest rise that is ever taken for noise without another hop to confirm it."""
_SMOOTHING_VISITS = 10
_FALL_VISITS = 20
_EXPIRY_VISITS = 3000


class FloorMemory:
    """Floors are power per hertz. Memory is a few numbers for each channel."""

    def __init__(
        self, center_hz: Floats, reach_hz: float, calibrated: float | None, rise_visits: int
    ) -> None:
        self._rise_visits = rise_visits
        self._center_hz, self._reach_hz, self._calibrated = center_hz, reach_hz, calibrated
        self._held = np.full(len(center_hz), np.nan)
        self._latest = np.full(len(center_hz), np.nan)
        self._agreeing = np.zeros(len(center_hz))
        self._streak = np.zeros(len(center_hz), np.int64)
        """Visits in a row above (positive) or below (negative) the held floor."""
        self._last_visit = np.zeros(len(center_hz), np.int64)
        self._visits = 0

    def update(self, channels: Integers, seen: Power, is_noise: bool) -> tuple[Power, Mask]:
        """Take one visit's floor. Returns the floor to use, NaN if none, and where a signal hid it."""
        self._visits += 1
        self._last_visit[channels] = self._visits
        self._latest[channels] = seen if is_noise else np.nan
        elsewhere = self._floor_elsewhere(channels)
        stand_in, limit = elsewhere, elsewhere * STEP
        if self._calibrated is not None:
            stand_in = np.fmin(elsewhere, self._calibrated)
            limit = np.fmin(limit, self._calibrated * _CALIBRATION_SLACK)
        hidden = (seen > limit) | (not is_noise)

        held, agreeing, streak = self._held[channels], self._agreeing[channels], self._streak[channels]
        fresh = np.isnan(held) | (held > limit)
        held = np.where(fresh, np.where(hidden, stand_in, seen), held)
        agreeing[fresh] = 0
        rose, fell = ~hidden & (seen > held * STEP), ~hidden & (seen < held / STEP)
        streak = np.where(rose, np.maximum(streak, 0) + 1, np.where(fell, np.minimum(streak, 0) - 1, 0))
        proven = -streak >= np.clip(agreeing, 1, _FALL_VISITS)
        proven |= (streak >= self._rise_visits) & ((seen < held * _LONE_RISE) | np.isfinite(elsewhere))
        agreeing[proven] = 0
        follows = proven | ~(hidden | rose | fell)
        agreeing += follows
        held += follows * (seen - held) / np.clip(agreeing, 1, _SMOOTHING_VISITS)

        self._held[channels], self._agreeing[channels], self._streak[channels] = held, agreeing, streak
        # Whatever was seen bounds the floor from above, even where it is too brief to be remembered.
        return np.where(seen < held / STEP, seen, held), hidden | (rose & ~proven)

    def _floor_elsewhere(self, channels: Integers) -> float:
        """The lowest recent floor of the other hops nearby, or NaN. A passing dip does not count."""
        ends_hz = self._center_hz[channels[[0, -1]]] + [-self._reach_hz, self._reach_hz]
        start, stop = np.searchsorted(self._center_hz, ends_hz)
        age = self._visits - self._last_visit[start:stop]
        floors = np.fmax(self._held[start:stop], self._latest[start:stop])
        measured = self._agreeing[start:stop] > 0
        return float(np.fmin.reduce(floors[measured & (age > 0) & (age < _EXPIRY_VISITS)], initial=np.nan))
