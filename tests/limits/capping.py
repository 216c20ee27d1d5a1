"""Runs a function in a child whose memory and CPU time are capped. Children fork from one warm process."""

import functools
import multiprocessing
import os
import re
import resource
import traceback
from pathlib import Path

from sensor_node import scan

MEMORY_BYTES = 1 << 30
"""Address space beyond what the imports take."""
CPU_S = 30
_HANG_S = 600

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.limits.warm"])


@functools.cache
def _compile_engine():
    """Fills the cache on disk, so that no child spends its CPU time on compiling."""
    scan("synthetic", duration="200ms")


def run_capped(folder, function, *args):
    """Fail if the function raises, or is ended by a cap. It runs in `folder`."""
    _compile_engine()
    receiver, sender = _CONTEXT.Pipe(duplex=False)
    child = _CONTEXT.Process(target=_child, args=(sender, folder, function, args))
    child.start()
    sender.close()
    try:
        failure = receiver.recv() if receiver.poll(_HANG_S) else "It hangs."
    except EOFError:
        child.join()
        failure = f"It ended with status {child.exitcode}; -24 means over {CPU_S} s of CPU time."
    finally:
        child.kill()
        child.join()
        receiver.close()
    assert failure is None, failure


def _child(sender, folder, function, args):
    os.chdir(folder)
    os.environ["BANDWEAVE_STATE"] = str(folder / "state")
    mapped = 1024 * int(re.search(r"VmSize:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    resource.setrlimit(resource.RLIMIT_AS, (mapped + MEMORY_BYTES, resource.RLIM_INFINITY))
    resource.setrlimit(resource.RLIMIT_CPU, (CPU_S, CPU_S + 5))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    try:
        function(*args)
    except BaseException:
        sender.send(traceback.format_exc()[-8000:])
    else:
        sender.send(None)
