"""Telling new messages from replayed and delayed ones, without comparing wall clocks."""

from dataclasses import dataclass

from coordination.network.wire import RefusedError

MAX_DELAY_S = 2.0

_MAX_DRIFT = 0.03  # between two clocks that are each up to 1% off
_BOOTS_REMEMBERED = 16


@dataclass
class _Boot:
    sequence: int
    heard_s: float
    least_offset_s: float


class Freshness:
    """The order and delay of one sender's messages."""

    def __init__(self) -> None:
        self._boots: dict[int, _Boot] = {}

    def admit(self, boot_id: int, sequence: int, uptime_s: float, now_s: float) -> tuple[float, int]:
        """How much longer the message took than the quickest ones, and how many before it went missing.

        The delay shows when a queue empties after a partition or a pause: what it held is old news.
        """
        offset_s = now_s - uptime_s
        boot = self._boots.get(boot_id) or _Boot(sequence - 1, now_s, offset_s)
        if sequence <= boot.sequence:
            raise RefusedError("replayed")
        least_s = min(offset_s, boot.least_offset_s + _MAX_DRIFT * (now_s - boot.heard_s))
        self._boots.pop(boot_id, None)
        self._boots[boot_id] = _Boot(sequence, now_s, least_s)
        if len(self._boots) > _BOOTS_REMEMBERED:
            del self._boots[next(iter(self._boots))]
        if offset_s - least_s > MAX_DELAY_S:
            raise RefusedError("stale")
        return offset_s - least_s, sequence - boot.sequence - 1
