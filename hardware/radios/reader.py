"""Run a driver's stream on a thread, measure its delay, and let go of it even when it hangs."""

import contextlib
import threading
import time
from collections.abc import Callable

from dsp.arrays import RawSamples
from hardware.radios.driver import UNMEASURED_STALE_S, Deliver, Driver, RadioAbsentError

RELEASE_TIMEOUT_S = 1.2
MAX_MEASURED_STALE_S = 0.6

_COUNTER = bytes(range(256))
_CHUNKS_AFTER_COUNTER = 3


class Reader:
    def __init__(self, driver: Driver, deliver: Deliver, failed: Callable[[Exception], None]) -> None:
        self._driver = driver
        self._stop = threading.Event()
        self._thread = threading.Thread(
            target=self._run, args=(deliver, failed), name="radio reader", daemon=True
        )
        self._thread.start()

    def _run(self, deliver: Deliver, failed: Callable[[Exception], None]) -> None:
        try:
            self._driver.stream(deliver, self._stop)
        except Exception as error:
            if not self._stop.is_set():
                failed(error)

    def stop(self, timeout_s: float = float("inf")) -> bool:
        """Whether the stream has ended."""
        self._stop.set()
        deadline_s = time.monotonic() + timeout_s
        # Again and again, since a stream that has yet to start misses the interruption.
        while self._thread.is_alive() and time.monotonic() < deadline_s:
            self._driver.interrupt()
            self._thread.join(0.05)
        return not self._thread.is_alive()


def release(driver: Driver, reader: Reader | None = None) -> None:
    """Close the radio. A driver that hangs is left on a thread, which closes it if it ever returns."""

    def close() -> None:
        with contextlib.suppress(Exception):
            driver.power_down()
        if reader is not None:
            reader.stop()
        with contextlib.suppress(Exception):
            driver.close()

    closer = threading.Thread(target=close, name="radio closer", daemon=True)
    closer.start()
    closer.join(RELEASE_TIMEOUT_S)


class StaleProbe:
    """Times how long a command takes to show in the samples, by switching on the RTL2832U's test counter."""

    def __init__(self, driver: Driver, rate_hz: float) -> None:
        self._driver, self._rate_hz = driver, rate_hz
        self.reader: Reader | None = None
        self._flowing, self._seen = threading.Event(), threading.Event()
        self._since_counter: int | None = None
        self._counter_times_s: list[float] = []

    def measure_s(self) -> float:
        """An upper bound, or `UNMEASURED_STALE_S` if the counter never comes. The stream is stopped after."""
        if not self._driver.send_counter(False):
            return UNMEASURED_STALE_S
        self.reader = Reader(self._driver, self._take, lambda _: None)
        stale_s = UNMEASURED_STALE_S
        if self._flowing.wait(MAX_MEASURED_STALE_S) and self._since_counter is None:
            self._driver.send_counter(True)
            sent_s = time.monotonic()
            self._seen.wait(MAX_MEASURED_STALE_S)
            self._driver.send_counter(False)
            if self._counter_times_s:
                stale_s = max(0.0, min(self._counter_times_s) - sent_s)
        if not self.reader.stop(RELEASE_TIMEOUT_S):
            raise RadioAbsentError("The radio's driver hangs. Unplug the radio and plug it in again.")
        return stale_s

    def _take(self, raw: RawSamples, _short_reads: int) -> None:
        now_s = time.monotonic()
        if self._since_counter is not None:
            self._since_counter += len(raw) // 2
        elif (found := raw.tobytes().find(_COUNTER)) >= 0:
            self._since_counter = (len(raw) - found) // 2
        if self._since_counter is not None and not self._seen.is_set():
            self._counter_times_s.append(now_s - self._since_counter / self._rate_hz)
            if len(self._counter_times_s) > _CHUNKS_AFTER_COUNTER:
                self._seen.set()
        if len(raw):
            self._flowing.set()
