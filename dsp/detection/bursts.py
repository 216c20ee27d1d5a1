"""Bursts: boxes in time and frequency, from runs of busy windows in neighbouring channels."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Floats, Integers, Mask, Power
from dsp.grid import ChannelGrid

MAX_BURSTS = 100_000

BOX = np.dtype([(name, "f8") for name in ("start_s", "stop_s", "low_hz", "high_hz", "peak")])

_RUN = np.dtype([("channel", "i8"), ("start_s", "f8"), ("stop_s", "f8"), ("peak", "f4"), ("strong", "?")])
_STRONG = 10 ** (3 / 10)
"""A burst must somewhere exceed the threshold by this much."""
_PENDING_RUNS = 20_000
_PENDING_STAYS = 32
_ALIKE = 2
"""Runs side by side are one burst if their lengths differ by less than this factor..."""
_SKIRT = 20
"""...or by less than this one, where the shorter is also the weaker."""

Records = NDArray[np.void]
RunFinder = Callable[[Power, Power, Floats, float], tuple[Integers, Power]]


def find_runs(power: Power, threshold: Power, start_s: Floats, reach_s: float) -> tuple[Integers, Power]:
    """Runs of busy windows that each start within `reach_s` of the one before, by column and time.

    Gives rows of column, first window and last window, and each run's peak.
    """
    column, row = np.nonzero((power > threshold).T)
    apart = (np.diff(column, prepend=-1) != 0) | (np.diff(start_s[row], prepend=0) > reach_s)
    firsts = np.flatnonzero(apart)
    runs = np.column_stack([column[firsts], row[firsts], np.maximum.reduceat(row, firsts)])
    return runs, np.maximum.reduceat(power[row, column], firsts)


class BurstFinder:
    """Streams in bounded memory. Gaps of up to `bridged_windows` do not end a burst."""

    def __init__(self, grid: ChannelGrid, bridged_windows: int = 3, find: RunFinder = find_runs) -> None:
        self._grid, self._bridge, self._find = grid, bridged_windows + 0.5, find
        self._open = np.zeros(len(grid), _RUN)
        """Each channel's latest run, which the next windows may extend. A peak of zero means none."""
        self._found: list[Records] = []
        """The latest stays' runs. They are joined in batches, which is faster."""
        self._window_s = self._latest_s = 0.0
        self._runs = np.zeros(0, _RUN)
        self._boxes = np.zeros(0, BOX)
        self.overflowed = False

    def add(
        self, channels: Integers, start_s: Floats, window_s: float, power: Power, threshold: Power
    ) -> None:
        """`power` has shape (windows, channels), and time must not step back."""
        found, peak = self._find(power, threshold, start_s, (self._bridge + 1) * window_s)
        if self.overflowed or not len(found):
            return
        if window_s != self._window_s:
            self._join_found()
        column, first, last = found.T
        hits = np.empty(len(found), _RUN)
        hits["channel"], hits["peak"] = channels[column], peak
        hits["start_s"], hits["stop_s"] = start_s[first], start_s[last] + window_s
        hits["strong"] = hits["peak"] > _STRONG * threshold[column]
        self._found.append(hits)
        self._window_s, self._latest_s = window_s, start_s[-1]
        if len(self._found) >= _PENDING_STAYS or sum(map(len, self._found)) > _PENDING_RUNS:
            self._join_found()

    def finish(self) -> Records:
        """At most `MAX_BURSTS` records of `BOX`, in order of time."""
        self._join_found()
        self._box_up(np.inf)
        return np.sort(self._boxes, order=["start_s", "low_hz"])

    def _join_found(self) -> None:
        if not self._found:
            return
        hits, self._found = np.concatenate(self._found, dtype=_RUN), []
        bridge_s = self._bridge * self._window_s
        earlier = self._open[np.unique(hits["channel"])]
        both = np.concatenate([earlier[earlier["peak"] > 0], hits])
        runs = _join(both[np.argsort(both["channel"], kind="stable")], bridge_s)
        latest = np.append(np.diff(runs["channel"]) != 0, True)
        self._open[runs["channel"][latest]] = runs[latest]
        if (ended := runs[~latest & runs["strong"]]).size:
            self._runs = np.concatenate([self._runs, ended])
        if len(self._runs) > _PENDING_RUNS:
            self._box_up(self._latest_s - bridge_s)

    def _box_up(self, before_s: float) -> None:
        over = self._open["strong"] & (self._open["stop_s"] < before_s)
        runs = np.sort(np.concatenate([self._runs, self._open[over]]), order=["channel", "start_s"])
        self._open[over], self._runs = 0, self._runs[:0]
        if not len(runs):
            return
        label = self._group(runs)
        runs = runs[np.argsort(label, kind="stable")]
        firsts = np.flatnonzero(np.diff(np.sort(label), prepend=-1))
        boxes = np.empty(len(firsts), BOX)
        boxes["start_s"] = np.minimum.reduceat(runs["start_s"], firsts)
        boxes["stop_s"] = np.maximum.reduceat(runs["stop_s"], firsts)
        boxes["low_hz"] = np.minimum.reduceat(self._grid.low_hz[runs["channel"]], firsts)
        boxes["high_hz"] = np.maximum.reduceat(self._grid.high_hz[runs["channel"]], firsts)
        boxes["peak"] = np.maximum.reduceat(runs["peak"], firsts)
        self.overflowed |= len(self._boxes) + len(boxes) > MAX_BURSTS
        self._boxes = np.concatenate([self._boxes, np.sort(boxes, order="start_s")])[:MAX_BURSTS]

    def _group(self, runs: Records) -> Integers:
        """A label for each run, from runs sorted by channel and time."""
        # Imported here, since live nodes find no bursts and it takes 15 MB.
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        # Laying channels end to end on one axis finds every run's neighbours with two searches.
        origin_s = runs["start_s"].min()
        stride_s = runs["stop_s"].max() - origin_s + 1
        start, stop = (runs[end] - origin_s + runs["channel"] * stride_s for end in ("start_s", "stop_s"))
        slack_s = 0.01 * np.min(runs["stop_s"] - runs["start_s"])
        first = np.searchsorted(stop, start + stride_s - slack_s)
        counts = np.maximum(0, np.searchsorted(start, stop + stride_s + slack_s) - first)
        lower = np.repeat(np.arange(len(runs)), counts)
        upper = np.repeat(first - np.cumsum(counts) + counts, counts) + np.arange(len(lower))
        linked = self._belong_together(runs[lower], runs[upper])
        links = coo_array((np.ones(linked.sum()), (lower[linked], upper[linked])), (len(runs), len(runs)))
        return np.asarray(connected_components(links, directed=False)[1])

    def _belong_together(self, lower: Records, upper: Records) -> Mask:
        """Lengths must be alike, or an always-on carrier would swallow every packet beside it."""
        gap_hz = self._grid.low_hz[upper["channel"]] - self._grid.high_hz[lower["channel"]]
        ratio = (lower["stop_s"] - lower["start_s"]) / (upper["stop_s"] - upper["start_s"])
        factor = np.maximum(ratio, 1 / ratio)
        is_skirt = (factor <= _SKIRT) & ((ratio < 1) == (lower["peak"] < upper["peak"]))
        return np.asarray((gap_hz < 1e-3) & ((factor <= _ALIKE) | is_skirt))


def _join(runs: Records, bridge_s: float) -> Records:
    """Merge runs, sorted by channel and time, that follow each other closely."""
    apart = (np.diff(runs["channel"]) != 0) | (runs["start_s"][1:] - runs["stop_s"][:-1] > bridge_s)
    firsts = np.flatnonzero(np.append(True, apart))
    joined = runs[firsts]
    for field in ("stop_s", "peak", "strong"):
        joined[field] = np.maximum.reduceat(runs[field], firsts)
    return joined
