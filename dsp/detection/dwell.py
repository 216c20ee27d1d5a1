"""What a live node learns from one stay on one tuning."""

from dataclasses import dataclass

from dsp.arrays import Decibels, Integers, Power

DWELL_S = 0.1
CLIPPING_SHARE = 0.002
"""A radio is overloaded when more of its samples than this are at full scale."""


@dataclass(frozen=True, eq=False)
class Dwell:
    """Energies of consecutive CCA windows. Powers are linear, in the unit of `unit` (full scale or mW)."""

    center_hz: float
    channels: Integers
    """Rising indices into the node's grid, shape (channels,)."""
    power: Power
    """Shape (windows, channels). All finite."""
    noise: Power
    """Shape (channels,). NaN where no floor can be seen."""
    threshold: Power
    """Shape (channels,). NaN where there is none, so that the dwell is no evidence for that channel."""
    window_s: float
    unit: str = "dBFS"
    clipped_share: float = 0.0
    fault: str | None = None
    """Why the samples are no evidence at all (stuck, silent, non-finite). `power` is then ignored."""
    spectrum_db: Decibels | None = None
    """For display: at most 256 points across `spectrum_span_hz`, each the level in one channel's width."""
    spectrum_span_hz: float = 0.0

    @property
    def observed_s(self) -> float:
        return len(self.power) * self.window_s
