"""What sensing tells the lease agent each round."""

from dataclasses import dataclass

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
