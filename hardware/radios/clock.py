"""When samples were taken, and how many were lost, from their count and their times of arrival."""

import math

from hardware.radios.driver import Buffering

MAX_DRIFT = 500e-6
"""Between the radio's crystal and the computer's."""
_JITTER_S = 0.01
_CALM_WINDOWS = 3


class StreamClock:
    """Samples that come late and catch up were only queued. Lateness that stays means that some were lost.

    A queue that is slow to drain looks like a loss too. So for a while after each apparent loss, samples are
    taken to be that much older than they seem: the error is always on the side of discarding too many.
    """

    def __init__(self, rate_hz: float, buffering: Buffering, started_s: float) -> None:
        self._rate_hz = rate_hz
        self._max_backlog_s = buffering.max_backlog_s
        self._window_s = max(0.5, 8 * buffering.chunk_samples / rate_hz)
        self._window_end_s: float | None = None
        self._starting = True
        self._next_s = started_s
        self._least_lag_s = math.inf
        self._doubt_s = 0.0
        self._calm_windows = 0

    @property
    def earliest_s(self) -> float:
        """The latest arrival's last sample was taken no earlier than this."""
        return self._next_s - self._doubt_s

    def arrive(self, samples: int, now_s: float) -> int:
        """Count an arrival, and return how many samples have now proved lost."""
        self._next_s += samples / self._rate_hz
        if (early_s := self._next_s - now_s) > 0:
            self._next_s = now_s
            self._doubt_s = max(0.0, self._doubt_s - early_s)
        self._least_lag_s = min(self._least_lag_s, now_s - self._next_s)
        if self._window_end_s is None:
            self._window_end_s = now_s + self._window_s
        if now_s < self._window_end_s:
            return 0
        lag_s, self._least_lag_s, self._window_end_s = self._least_lag_s, math.inf, now_s + self._window_s
        if self._starting:  # Until now the lag held the time that the stream took to start.
            self._starting = False
            self._forgive(lag_s)
            return 0
        if lag_s > _JITTER_S:
            self._forgive(lag_s)
            return round(lag_s * self._rate_hz)
        self._next_s += min(lag_s, MAX_DRIFT * self._window_s)
        self._calm_windows += 1
        if self._calm_windows >= _CALM_WINDOWS:
            self._doubt_s = 0.0
        return 0

    def _forgive(self, lag_s: float) -> None:
        self._next_s += lag_s
        self._doubt_s = min(self._doubt_s + lag_s, self._max_backlog_s)
        self._calm_windows = 0
