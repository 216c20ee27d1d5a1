"""A real hub on a thread, on loopback."""

import threading
from contextlib import ExitStack, contextmanager

from msgspec.structs import replace

from sensor_node.hub.config import load_hub_config
from sensor_node.hub.program import Hub
from tests.support import wait_for


@contextmanager
def running_hub(folder):
    config, stop, started = load_hub_config(folder), threading.Event(), []

    def serve():
        with ExitStack() as stack:
            started.append(Hub(stack, replace(config, web=replace(config.web, enabled=False)), folder))
            while not stop.is_set():
                started[0].turn()

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield wait_for(lambda: started)[0]
    finally:
        stop.set()
        thread.join()
