"""What a node asks for, and the timing of leases."""

from dataclasses import dataclass

from dsp.support.errors import InputError, shorten

MAX_DEMAND = 256
MAX_OWN_DUTY_CYCLE = 0.9
MAX_LEASE_S = 3600.0

CLOCK_MARGIN = 1.03
"""A granter counts this much longer than a holder, which covers clocks that are each 1.4% off."""

SILENCE_S = 3.0
"""A neighbour unheard for this long is reported as silent, and no longer counts as evidence."""


@dataclass(frozen=True)
class LeaseSettings:
    demand: int = 1
    """How many channels the node wants."""
    own_duty_cycle: float = 0.0
    """The share of time for which the node's own network transmits on each channel that it holds."""
    lease_s: float = 10.0
    """Never shorten it across a restart: the restart wait must cover the leases of the earlier boot."""
    longest_burst_s: float = 1.2
    """With declared traffic, a signal that stays on for longer than this is an incumbent."""
    max_age_s: float = 5.0
    """A held channel is given up when the last look at it is older than this."""

    def __post_init__(self) -> None:
        if not 0 <= self.demand <= MAX_DEMAND:
            raise InputError(
                f"A demand of {shorten(self.demand)} is out of range. Ask for 0 to {MAX_DEMAND} channels."
            )
        if not 0 <= self.own_duty_cycle <= MAX_OWN_DUTY_CYCLE:
            raise InputError(
                f"An own duty cycle of {shorten(self.own_duty_cycle)} is out of range. "
                f"Give a share of time from 0 to {MAX_OWN_DUTY_CYCLE}, such as 0.01 for 1%."
            )
        for name in ("lease_s", "longest_burst_s", "max_age_s"):
            if not 0.1 <= getattr(self, name) <= MAX_LEASE_S:
                raise InputError(f"`{name}` is out of range. Give 0.1 to {MAX_LEASE_S:g} seconds.")
