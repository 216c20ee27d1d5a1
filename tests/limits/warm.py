"""Imported once by the process that capped children fork from."""

import importlib
import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

for name in (
    "tests.limits.test_flags",
    "tests.limits.test_limits",
    "sensor_node.scanning.api",
    "sensor_node.node.program",
    "coordination.allocation.methods",
):
    importlib.import_module(name)
