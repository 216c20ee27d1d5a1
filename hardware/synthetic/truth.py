"""What a perfect detector would measure, worked out from the scene and never from its samples."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dsp.arrays import Mask, Power
from dsp.grid import ChannelGrid
from dsp.units import from_db
from hardware.source import SourceOptions
from hardware.synthetic.scene import Scene
from hardware.synthetic.waveforms import LINE_SPACING_HZ
from hardware.synthetic.world import noise_mw, world_at

_ROUNDING_POWER = 2 / 12 / 127.5**2
"""What rounding I and Q to 8 bits adds, across the whole sample rate."""


@dataclass(frozen=True, eq=False)
class TruePower:
    """Mean linear power in the radio's flat band, with full scale at 1. Shapes are (channels,)."""

    signal: Power
    noise: Power

    @property
    def total(self) -> Power:
        return self.signal + self.noise

    def busy(self, margin_db: float) -> Mask:
        """Which channels are above a threshold of `margin_db` over the noise."""
        return self.total > self.noise * from_db(margin_db)


def true_power(
    scene: Scene,
    grid: ChannelGrid,
    position_m: ArrayLike,
    time_s: float,
    options: SourceOptions | None = None,
) -> TruePower:
    """The power of the incumbents that are on at one instant. `options` gives the radio's gain and rate."""
    options = options or SourceOptions()
    x_m, y_m = np.asarray(position_m, dtype=np.float64).tolist()
    world = world_at(scene, (x_m, y_m))
    signal_mw = np.zeros(len(grid))
    edges = np.stack([grid.low_hz, grid.high_hz]) / LINE_SPACING_HZ
    for index in world.within(grid.low_hz.min(initial=np.inf), grid.high_hz.max(initial=-np.inf)):
        if world.schedules[index].is_on(time_s):
            below = np.append(0.0, np.cumsum(np.abs(world.lines(index)) ** 2, dtype=np.float64))
            # A line on a channel's edge gives half to each side, as it does in a detector.
            low, high = np.interp(edges - world.first_line[index] + 0.5, np.arange(len(below)), below)
            signal_mw += world.link(index).power_mw[0] * (high - low)
    gain = world.full_scale_per_mw(options)
    noise = gain * noise_mw(scene, grid.width_hz)
    if scene.radio.format == "cu8":
        noise = noise + _ROUNDING_POWER * grid.width_hz / (options.sample_rate_hz or scene.radio.rate)
    return TruePower(gain * signal_mw, noise)
