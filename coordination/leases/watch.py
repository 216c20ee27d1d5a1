"""Tells an incumbent on a held channel from the network's own traffic."""

import math
from dataclasses import dataclass

from coordination.leases.settings import LeaseSettings
from coordination.leases.view import ChannelView

UNDECLARED_BURST_S = 0.3
UNDECLARED_BUSY_S = 1.0
"""With no traffic declared, a channel is left after an unbroken signal or a busy state this long."""

DUTY_FACTOR = 1.5
DUTY_MARGIN = 0.02
EXCESS_BURSTS = 6
"""With traffic declared, it is left when airtime beyond factor x duty + margin adds up to so many bursts."""

_MAX_LOOK_WEIGHT_S = 1.0
_SAME_LOOK_S = 0.02


@dataclass(slots=True)
class Watch:
    """The evidence on one held channel."""

    looked_s: float
    _busy_since_s: float = math.inf
    _excess_s: float = 0.0

    def sees_incumbent(
        self, view: ChannelView, channel: int, duty: float, settings: LeaseSettings, now_s: float
    ) -> bool:
        """Take in one round. `duty` is the share of time that the network declares on the channel."""
        looked_s = now_s - view.age_s.item(channel)
        gap_s = min(looked_s - self.looked_s, _MAX_LOOK_WEIGHT_S)
        self.looked_s = looked_s
        on_s: float = view.busy_for_s.item(channel)
        self._busy_since_s = min(self._busy_since_s, now_s) if view.busy[channel] else math.inf
        if duty == 0:
            return on_s >= UNDECLARED_BURST_S or now_s - self._busy_since_s >= UNDECLARED_BUSY_S
        # Patrol looks more often while a signal is on, which inflates `occupancy`. Weighting each look by the
        # gap before it undoes that.
        if gap_s > _SAME_LOOK_S:
            allowed = min(DUTY_FACTOR * duty + DUTY_MARGIN, (1 + duty) / 2)
            self._excess_s = max(0.0, self._excess_s + gap_s * ((on_s > 0) - allowed))
        too_much = self._excess_s > EXCESS_BURSTS * settings.longest_burst_s
        return on_s > settings.longest_burst_s or (too_much and view.occupancy.item(channel) > duty)
