"""Sets each channel's threshold from the user's setting and the remembered noise floor."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dsp.arrays import Floats, Mask, Power
from dsp.detection.floor import noise_ceiling
from dsp.detection.floor_memory import REACH_HZ, RISE_VISITS, FloorMemory
from dsp.detection.meter import Correction, Measurement
from dsp.detection.threshold import Threshold
from dsp.grid import ChannelGrid
from dsp.support.errors import InputError
from dsp.units import from_db

MIN_FALSE_ALARM = 1e-15
MAX_FALSE_ALARM = 0.5


@dataclass(frozen=True, eq=False)
class Levels:
    """Shapes are (channels,)."""

    noise: Power
    """NaN where no floor is known."""
    threshold: Power
    """Power above this is a signal. Infinite when no window was usable."""
    conclusive: Mask
    """Whether power below the threshold shows that the channel is free."""
    hidden: Mask
    """Whether a signal hid the floor in this stay."""

    def evidence(self, mean_power: Power) -> Mask:
        """Which channels the windows say something about: a loud one is busy even with no floor."""
        return np.asarray(self.conclusive | (mean_power > self.threshold))


@lru_cache(64)
def _ceilings(packed_degrees: bytes, false_alarm: float) -> Floats:
    degrees, inverse = np.unique(np.frombuffer(packed_degrees), return_inverse=True)
    return noise_ceiling(degrees, false_alarm)[inverse]


class Judge:
    def __init__(
        self,
        grid: ChannelGrid,
        hop_width_hz: float,
        threshold: Threshold,
        false_alarm: float,
        correction: Correction,
        rise_visits: int = RISE_VISITS,
    ) -> None:
        if not MIN_FALSE_ALARM <= false_alarm <= MAX_FALSE_ALARM:
            raise InputError(
                f"A false-alarm rate of {false_alarm:g} is out of range. "
                f"Give a probability from {MIN_FALSE_ALARM:g} to {MAX_FALSE_ALARM:g}, such as 0.001."
            )
        if threshold.absolute and correction.offset_db is None:
            raise InputError(
                f"The threshold {threshold} is in dBm, and this source is not calibrated. Give the radio "
                "a dBm offset with `bandweave calibrate`, or use a margin above the noise, such as 5dB."
            )
        self._grid, self._threshold, self._false_alarm = grid, threshold, false_alarm
        floor_db = correction.floor_dbfs_per_hz
        calibrated = None if floor_db is None else float(from_db(floor_db)) * correction.scale
        self._floors = FloorMemory(grid.center_hz, max(REACH_HZ, 3 * hop_width_hz), calibrated, rise_visits)

    def levels(self, measurement: Measurement) -> Levels:
        """Also remembers the measurement's floor."""
        width_hz = self._grid.width_hz[measurement.channels]
        if measurement.seen_floor is None or not len(width_hz):
            nowhere = np.zeros(len(width_hz), bool)
            return Levels(width_hz * np.nan, width_hz * np.inf, nowhere, nowhere)
        floor, hidden = self._floors.update(
            measurement.channels, measurement.seen_floor, measurement.is_noise
        )
        noise = floor * width_hz
        ceiling = _ceilings(np.asarray(measurement.degrees, np.float64).tobytes(), self._false_alarm)
        level = from_db(self._threshold.level_db)
        if self._threshold.bandwidth_hz is None:
            bound = np.where(np.isnan(noise), measurement.seen_floor * width_hz, noise)
            threshold = np.maximum(bound * np.maximum(level, ceiling), np.finfo(np.float32).tiny)
            return Levels(noise, threshold, noise > 0, hidden)
        # A radio whose own noise is above the limit cannot show that a channel is below it.
        limit = level * width_hz / self._threshold.bandwidth_hz
        return Levels(noise, np.fmax(limit, noise * ceiling), ~(noise > limit), hidden)
