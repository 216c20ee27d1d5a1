"""Keeping standard output for results."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def native_output_to_stderr() -> Iterator[None]:
    """Some builds of HiGHS print debugging lines from C++, which would break a JSON document.

    It acts on the whole process, so it is for commands, not for libraries or servers.
    """
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)
