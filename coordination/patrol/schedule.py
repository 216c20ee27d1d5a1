"""Which tuning gets the next dwell."""

import random
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Floats, Mask

HOME_EVERY = 4
"""The assigned band gets at least one dwell in this many."""
HELD_REVISIT_S = 1.0
CYCLES_TO_EXPIRY = 3
MIN_LIFETIME_S = 3.0

_ALARM_SHARE = 0.5
_MAX_ALARM_CREDIT = 3.0
_DETOUR_SHARE = 0.15  # of the regular round, which would otherwise fall into step with a periodic beacon


@dataclass(frozen=True, eq=False)
class Errands:
    """Reasons to leave the regular round. Shapes are (tunings,)."""

    doubtful: Mask
    """A held channel looked busy."""
    held: Mask
    alarm: Floats
    """How urgent the alarms are; zero without one."""
    hint: Mask
    """A neighbour saw a fall, or an inferred channel is wanted."""


def lifetime_s(tunings: int, period_s: float, *, patrol: bool) -> float:
    """How long a measurement stands: three cycles over these tunings."""
    dwells = tunings * HOME_EVERY / (HOME_EVERY - 1) if patrol else tunings
    return max(MIN_LIFETIME_S, CYCLES_TO_EXPIRY * dwells * period_s)


class Schedule:
    """`home` marks the assigned tunings, and `period_s` is a dwell with its retune."""

    def __init__(self, home: Mask, period_s: float, *, patrol: bool) -> None:
        self._home = home
        self.allowed = np.ones_like(home) if patrol else home
        self._period_s = period_s
        self._away = HOME_EVERY  # so that the first dwell is at home
        self._alarm_credit = 0.0
        # Each round starts after the own band, so that neighbours watch different bands at any moment.
        first = int(np.argmax(home)) if len(home) else 0
        self._visited_s = np.roll(np.arange(len(home)), first) - 1e9
        self._detour_share, self._random = _DETOUR_SHARE * patrol, random.Random(first)
        self.lifetime_s = lifetime_s(int(self.allowed.sum()), period_s, patrol=not home[self.allowed].all())

    def choose(self, errands: Errands, now_s: float) -> int | None:
        """The tuning to visit now, or None for a radio with nothing to look at."""
        if not self.allowed.any():
            return None
        choice = self._most_urgent(errands, now_s - self._visited_s)
        self._visited_s[choice] = now_s
        self._away = 0 if self._home[choice] else self._away + 1
        self._alarm_credit = min(self._alarm_credit + _ALARM_SHARE, _MAX_ALARM_CREDIT)
        return choice

    def _most_urgent(self, errands: Errands, unseen_s: Floats) -> int:
        def longest_unseen(among: Mask) -> int:
            return int(np.argmax(np.where(among, unseen_s, -np.inf)))

        if self._away >= HOME_EVERY - 1 and self._home.any():
            return longest_unseen(self._home)
        # Every other held tuning, and the home band, may come due first.
        held_due_s = max(HELD_REVISIT_S - (errands.held.sum() + 3) * self._period_s, 1.5 * self._period_s)
        due = self.allowed & (errands.doubtful | (errands.held & (unseen_s >= held_due_s)))
        if due.any():
            return longest_unseen(due)
        expiring = self.allowed & (unseen_s > self.lifetime_s * (1 - 1 / CYCLES_TO_EXPIRY))
        if expiring.any():
            return longest_unseen(expiring)
        alarm = errands.alarm * self.allowed
        if alarm.any() and self._alarm_credit >= 1:
            self._alarm_credit -= 1
            return int(np.argmax(alarm))
        if self._random.random() < self._detour_share:
            return self._random.randrange(len(unseen_s))
        head_start_s = self.lifetime_s / CYCLES_TO_EXPIRY / 2
        return int(np.argmax(np.where(self.allowed, unseen_s + head_start_s * errands.hint, -np.inf)))
