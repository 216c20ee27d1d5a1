"""A whole scan against scipy.signal.welch on the same samples, and its memory against the file's length.

Run: python benchmarks/scan.py. It fails if a scan is not three times as fast, or if memory grows.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import scipy.signal

from sensor_node import scan

RATE_HZ = 2.4e6
BLOCK = 2**20
SPEED_BLOCKS = 16
ROUNDS = 3
MIN_RATIO = 3.0
MAX_GROWTH_MB = 10.0


def write_recording(path: Path, blocks: int) -> None:
    """Noise, a steady carrier and a packet in every block, as cu8."""
    rng = np.random.default_rng(0)
    turn = 2j * np.pi * np.arange(BLOCK) / RATE_HZ
    signal = 20 * np.exp(400e3 * turn) + 30 * np.exp(-600e3 * turn) * (np.arange(BLOCK) < 50_000)
    noise = rng.normal(127.5, 5, 2 * BLOCK)
    with path.open("wb") as file:
        for _ in range(blocks):
            values = np.roll(noise, rng.integers(BLOCK)) + signal.view(np.float64)
            file.write(values.round().astype(np.uint8).tobytes())


def cpu_s(works: dict[str, Callable[[], object]]) -> dict[str, float]:
    """The best of several rounds, taken in turn so that a busy machine slows all alike."""
    best_s = dict.fromkeys(works, float("inf"))
    for _ in range(ROUNDS):
        for name, work in works.items():
            start_s = time.process_time()
            work()
            best_s[name] = min(best_s[name], time.process_time() - start_s)
    return best_s


def welch(samples: np.ndarray, size: int) -> None:
    """In blocks, which is faster than one call, and from samples that are already complex64."""
    for block in samples.reshape(-1, BLOCK):
        scipy.signal.welch(block, RATE_HZ, nperseg=size, return_onesided=False)


def peak_memory_mb(path: Path) -> float:
    """Of the real command, measured from a small parent since a child inherits its parent's peak."""
    parent = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", parent, sys.executable, "-m", "sensor_node", "scan", str(path), "--json"]
    return int(subprocess.check_output(command)) / (1e6 if sys.platform == "darwin" else 1e3)


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "bench_868M_2400k.cu8"
        write_recording(path, SPEED_BLOCKS)
        samples = ((np.fromfile(path, np.uint8) - np.float32(127.5)) / np.float32(127.5)).view(np.complex64)
        welches = {f"welch, {size} bins": partial(welch, samples, size) for size in (256, 1024, 4096)}
        widths = ("200k", "25k", "10k")
        scans = {f"scan, {width} channels": partial(scan, path, channel_width=width) for width in widths}
        times_s = cpu_s(welches | scans)
        ratios = {name: min(map(times_s.get, welches)) / time_s for name, time_s in times_s.items()}
        for name, time_s in times_s.items():
            print(f"{name:22}{len(samples) / 1e6 / time_s:6.1f} MS per CPU-second, {ratios[name]:.1f} x")
        peaks_mb = []
        for blocks in (SPEED_BLOCKS, 16 * SPEED_BLOCKS):
            write_recording(path, blocks)
            peaks_mb.append(peak_memory_mb(path))
            print(f"memory, {path.stat().st_size / 1e6:4.0f} MB file:    {peaks_mb[-1]:6.1f} MB")
    return int(min(map(ratios.get, scans)) < MIN_RATIO or peaks_mb[1] - peaks_mb[0] > MAX_GROWTH_MB)


if __name__ == "__main__":
    sys.exit(main())
