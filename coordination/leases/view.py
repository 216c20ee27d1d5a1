"""What sensing tells the lease agent each round."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Decibels, Floats, Integers, Mask


@dataclass(frozen=True)
class ChannelView:
    """Every array has shape (channels,)."""

    free: Mask
    """Measured free here, fresh, and with no alarm."""
    busy: Mask
    """Measured busy here."""
    alarmed: Mask
    """A neighbour's alarm awaits our own look. It stops a bid, and never revokes a grant."""
    inferred_free: Mask
    reward_db: Decibels
    age_s: Floats
    """Of the latest own measurement; infinite if there is none or the radio is deaf."""
    occupancy: Floats
    observed_s: Floats
    """The time that `occupancy` covers."""
    busy_for_s: Floats
    """How long the signal has been on without a break, as far as seen; 0 if it is off."""
    band: Integers

    @classmethod
    def unknown(cls, channel_count: int) -> ChannelView:
        """The view of a node that has measured nothing."""
        return cls(
            free=np.zeros(channel_count, bool),
            busy=np.zeros(channel_count, bool),
            alarmed=np.zeros(channel_count, bool),
            inferred_free=np.zeros(channel_count, bool),
            reward_db=np.zeros(channel_count),
            age_s=np.full(channel_count, np.inf),
            occupancy=np.zeros(channel_count),
            observed_s=np.zeros(channel_count),
            busy_for_s=np.zeros(channel_count),
            band=np.zeros(channel_count, int),
        )
