"""When samples were taken, and how many were lost, from their count and their times of arrival."""

import math

from hardware.radios.driver import Buffering

MAX_DRIFT = 500e-6
"""Between the radio's crystal and the computer's."""
_JITTER_S = 0.01
_CALM_S = 0.002
_CALM_WINDOWS = 6


class StreamClock:
    """Samples that come late and catch up were only queued. Lateness that stays means that some were lost.

    A queue that is slow to drain looks like a loss too. So for a while after each apparent loss, samples are
    taken to be that much older than they seem: the error is always on the side of discarding too many.
    """

    def __init__(self, rate_hz: float, buffering: Buffering, started_s: float) -> None:
        self._rate_hz = rate_hz
        self._max_backlog_s = buffering.max_backlog_s
        self._window_s = max(0.5, 8 * buffering.chunk_samples / rate_hz)
        self._window_end_s = math.inf
        self._gained_s = 0.0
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
            self._gained_s += early_s
        self._least_lag_s = min(self._least_lag_s, now_s - self._next_s)
        # A window opens with an arrival, so that what piled up in a pause has time to follow.
        self._window_end_s = min(self._window_end_s, now_s + self._window_s)
        return self._close_window() if now_s >= self._window_end_s else 0

    def _close_window(self) -> int:
        lag_s, gained_s, starting = self._least_lag_s, self._gained_s, self._starting
        self._least_lag_s = self._window_end_s = math.inf
        self._gained_s, self._starting = 0.0, False
        if starting or lag_s > _JITTER_S:
            self._forgive(lag_s)
            # In the first window the lag is the time that the stream took to start.
            return 0 if starting else round(lag_s * self._rate_hz)
        self._next_s += min(lag_s, MAX_DRIFT * self._window_s)
        self._calm_windows = self._calm_windows + 1 if max(lag_s, gained_s) < _CALM_S else 0
        if self._calm_windows >= _CALM_WINDOWS:
            self._doubt_s = 0.0
        return 0

    def _forgive(self, lag_s: float) -> None:
        self._next_s += lag_s
        self._doubt_s = min(self._doubt_s + lag_s, self._max_backlog_s)
        self._calm_windows = 0
