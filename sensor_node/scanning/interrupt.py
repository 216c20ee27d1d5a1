"""Ctrl-C for commands that have something worth keeping when they are stopped."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def stop_on_signal(under_way: Callable[[], bool]) -> Iterator[threading.Event]:
    """An event that the first Ctrl-C or SIGTERM sets. Before work is `under_way`, and again, they abort."""
    stop = threading.Event()

    def handle(number: int, frame: object) -> None:
        if stop.is_set() or not under_way():
            raise KeyboardInterrupt
        stop.set()

    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    previous = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
