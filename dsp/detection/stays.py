"""Cuts a stream of blocks of any size into stays of one size, so that no result depends on the blocks."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import RawSamples
from dsp.detection.energy import Framing

SHORT_STAYS = 16

# Once it has freed a block this large, glibc reuses each stay's memory, which saves its page faults.
np.empty(31 << 20, np.uint8)


@dataclass(frozen=True, eq=False)
class Stay:
    """Unbroken samples at one tuning, enough for at least one window."""

    raw: RawSamples
    center_hz: float
    start_s: float


class StayCutter:
    def __init__(self, framing: Framing, windows: int, longer: int | None = None) -> None:
        """With `longer`, every stay after the first `SHORT_STAYS` has that many windows instead."""
        self._framing, self._windows, self._longer = framing, windows, longer or windows
        self._stays = 0
        self._parts: list[RawSamples] = []
        self._samples = 0
        self._center_hz = self._origin_s = 0.0
        self._consumed = 0

    @property
    def missing_samples(self) -> int:
        return self._framing.samples_for(self._windows) - self._samples

    def feed(
        self,
        raw: RawSamples,
        center_hz: float,
        start_s: float,
        broken: bool,
        padded: RawSamples | None = None,
    ) -> list[Stay]:
        """A new centre, or a block that is `broken` off the last one, ends the stay early.

        `padded` ends with `raw`, and has room before it that may be written.
        """
        stays = self.flush() if broken or center_hz != self._center_hz else []
        if not self._parts:
            self._center_hz, self._origin_s, self._consumed = center_hz, start_s, 0
        if self._parts and padded is not None and (start := len(padded) - len(raw) - 2 * self._samples) >= 0:
            np.concatenate(self._parts, out=padded[start : -len(raw)])
            self._parts = [padded[start:]]
        else:
            self._parts.append(raw)
        self._samples += len(raw) // 2
        while self.missing_samples <= 0:
            stays.append(self._cut(self._windows))
        return stays

    def flush(self) -> list[Stay]:
        """The unfinished stay, if it holds a window."""
        windows = self._framing.windows_in(self._samples)
        stays = [self._cut(windows)] if windows else []
        self._parts, self._samples = [], 0
        return stays

    def _cut(self, windows: int) -> Stay:
        joined = np.concatenate(self._parts) if len(self._parts) > 1 else np.ascontiguousarray(self._parts[0])
        start_s = self._origin_s + self._consumed / self._framing.sample_rate_hz
        used = windows * self._framing.window
        self._parts, self._samples = [joined[2 * used :]], self._samples - used
        self._consumed += used
        self._stays += 1
        if self._stays == SHORT_STAYS:
            self._windows = self._longer
        return Stay(joined[: 2 * self._framing.samples_for(windows)], self._center_hz, start_s)
