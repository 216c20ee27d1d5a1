"""What this node's own radio has shown of each channel, and when."""

import numpy as np

from dsp.arrays import Floats, Integers, Mask
from dsp.detection.dwell import Dwell

OCCUPANCY_SPAN_S = 10.0
STEADY_S = 3.0
"""A signal that lasts this long is no packet: the longest LoRaWAN frame takes 2.8 s."""

_UNBROKEN_SHARE = 0.9
_BUCKETS = 20


class RecentShare:
    """The busy share of each channel's last ten seconds of observation, however long ago they were."""

    def __init__(self, channels: int) -> None:
        self._buckets_s = np.zeros((channels, _BUCKETS, 2))  # busy and observed
        self._current = np.zeros(channels, np.intp)
        self.share = np.zeros(channels)
        self.observed_s = np.zeros(channels)

    def add(self, channels: Integers, busy_share: Floats, observed_s: float) -> None:
        full = channels[
            self._buckets_s[channels, self._current[channels], 1] > OCCUPANCY_SPAN_S / _BUCKETS - 1e-6
        ]
        if len(full):
            self._current[full] = (self._current[full] + 1) % _BUCKETS
            self._buckets_s[full, self._current[full]] = 0
        current = self._current[channels]
        self._buckets_s[channels, current, 0] += busy_share * observed_s
        self._buckets_s[channels, current, 1] += observed_s
        busy_s, total_s = self._buckets_s[channels].sum(axis=1).T
        self.share[channels], self.observed_s[channels] = busy_s / total_s, total_s

    def clear(self, channels: Integers) -> None:
        if len(channels):
            self._buckets_s[channels] = self.share[channels] = self.observed_s[channels] = 0


class Evidence:
    """All arrays have shape (channels,). Powers are those of the last dwell."""

    def __init__(self, channels: int) -> None:
        self.looked_s = np.full(channels, -np.inf)
        self.mean_power, self.noise, self.threshold = np.full((3, channels), np.nan)
        self.occupancy = RecentShare(channels)
        self.packets = RecentShare(channels)
        """Occupancy without the dwells that were busy throughout, so that a steady signal's end frees its
        channel.
        """
        self.busy_for_s = np.zeros(channels)
        """How long the signal had been on without a break, as far as seen, at the last look."""

    def take(self, dwell: Dwell, now_s: float, lifetime_s: float) -> None:
        channels = dwell.channels
        since_s = now_s - self.looked_s[channels]
        lapsed = channels[since_s > lifetime_s]
        self.occupancy.clear(lapsed)
        self.packets.clear(lapsed)
        self.busy_for_s[lapsed] = 0

        above = dwell.power > dwell.threshold
        share = above.mean(axis=0)
        unbroken = share >= _UNBROKEN_SHARE
        before_s = self.busy_for_s[channels]
        steady_ended = ~unbroken & (before_s >= STEADY_S)
        counted = ~unbroken & ~steady_ended
        self.occupancy.add(channels, share, dwell.observed_s)
        self.packets.clear(channels[steady_ended])
        self.packets.add(channels[counted], share[counted], dwell.observed_s)

        tail_s = np.argmin(above[::-1], axis=0) * dwell.window_s
        run_s = np.where(before_s > 0, before_s + since_s, dwell.observed_s)
        self.busy_for_s[channels] = np.where(unbroken, run_s, tail_s)
        self.mean_power[channels] = dwell.power.mean(axis=0)
        self.noise[channels], self.threshold[channels] = dwell.noise, dwell.threshold
        self.looked_s[channels] = now_s

    def withdraw(self, channels: Integers | slice = slice(None)) -> None:
        """The radio failed, so what it said last is no longer trusted."""
        self.looked_s[channels] = -np.inf

    def fresh(self, now_s: float, lifetime_s: float) -> Mask:
        return np.asarray(now_s - self.looked_s <= lifetime_s)


def usable_part(dwell: Dwell) -> Dwell:
    """The channels of a dwell that are evidence: with a threshold, and with finite power that is not nil."""
    usable = (dwell.threshold > 0) & np.isfinite(dwell.threshold)
    usable &= np.isfinite(dwell.power).all(axis=0) & (dwell.power > 0).any(axis=0)
    if usable.all():
        return dwell
    return Dwell(
        dwell.center_hz,
        dwell.channels[usable],
        dwell.power[:, usable],
        dwell.noise[usable],
        dwell.threshold[usable],
        dwell.window_s,
    )
