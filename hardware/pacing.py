"""Handing out stored or computed samples no faster than a radio would."""

import time

from hardware.source import SourceTimeoutError

_BATCH_S = 0.05


class Pacer:
    """Sample n is due at `epoch_s + n / sample_rate_hz` on the monotonic clock."""

    def __init__(self, sample_rate_hz: float, epoch_s: float | None = None) -> None:
        self._rate_hz = sample_rate_hz
        self._epoch_s = time.monotonic() if epoch_s is None else epoch_s

    def due(self) -> int:
        """How many samples a radio would have made by now."""
        return int((time.monotonic() - self._epoch_s) * self._rate_hz)

    def wait(self, position: int, max_samples: int, timeout_s: float) -> int:
        """Sleep until a batch of samples from `position` on is due, and say how many to give."""
        batch = min(max_samples, max(1, int(_BATCH_S * self._rate_hz)))
        early_s = (position + batch + 1 - self.due()) / self._rate_hz
        if early_s > 0:
            time.sleep(max(0.0, min(early_s, timeout_s)))
        count = min(max_samples, self.due() - position)
        if count < 1:
            raise SourceTimeoutError(f"No samples were due within {timeout_s:g} s. Wait longer.")
        return count
