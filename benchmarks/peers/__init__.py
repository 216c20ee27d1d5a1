"""Other programs at the same work: a cu8 file in, and averaged power out.

Each takes (path, FFT size) and gives a callable, which does the work and returns the samples done and the
CPU-seconds taken. One that is not installed raises `MissingError`. Doubts are settled in the peer's favour.
"""

import ctypes
import ctypes.util
import os
import resource
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import scipy.fft

from tests.stand_in.bench import Bench, build

RATE_HZ = 2.4e6
WINDOW = 2048
"""Samples, or one frame where that is longer."""
CHANNELS = 16
DEBIAN_PYTHON = "/usr/bin/python3"


class MissingError(Exception):
    """The message says what to install."""


def timed(work, samples):
    def run():
        start_s = time.process_time()
        work()
        return samples, time.process_time() - start_s

    return run


def children_cpu_s():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def rtl_power(path, size):
    """One hop and one long average, with the stand-in library copying the file to it as fast as it reads."""
    if not shutil.which("rtl_power"):
        raise MissingError("apt-get install rtl-sdr")
    folder = path.with_name(f"stand-in-{size}")
    folder.mkdir()
    bench = Bench.create(folder / "bench", build(folder))
    bench.paced, bench.recording = 0, bytes(path)
    command = ["rtl_power", "-f", f"867M:869.4M:{RATE_HZ / size + 1:.0f}", "-i", "2", "-1", "-w", "hamming"]

    def run():
        before_s = children_cpu_s()
        done = subprocess.run(command, env=os.environ | bench.environment, capture_output=True, check=True)
        (row,) = (line.split(b",") for line in done.stdout.splitlines())
        assert len(row) - 7 == size, "rtl_power chose another FFT size"
        return int(row[5]) * size, children_cpu_s() - before_s

    return run


def soapy_power(path, size):
    """Its PSD alone, without overlap, on 55 ms blocks that are already complex, with its faster FFT."""
    try:
        import simplespectral
        from soapypower.psd import PSD
    except ImportError:
        raise MissingError("pip install --no-deps soapy_power simplespectral pyfftw") from None
    simplespectral.fft_threads = 1
    values = (np.fromfile(path, np.uint8, 2**24) - np.float32(127.5)).view(np.complex64)
    psd = PSD(size, RATE_HZ, fft_overlap=0)

    def work():
        state = psd.set_center_freq(868e6)
        for block in values.reshape(-1, 2**17):
            psd.update(state, block)

    def run():
        results = []
        for simplespectral.use_pyfftw in (True, False):
            results.append(timed(work, len(values))())
        return min(results)

    return run


def gnu_radio(path, size):
    script = Path(__file__).with_name("gnu_radio.py")
    found = Path(DEBIAN_PYTHON).exists() and not subprocess.call(
        [DEBIAN_PYTHON, "-c", "import gnuradio"], stderr=subprocess.DEVNULL
    )
    if not found:
        raise MissingError("apt-get install --no-install-recommends gnuradio")
    command = [DEBIAN_PYTHON, script, path, str(size), str(max(1, WINDOW // size))]
    environment = os.environ | {"HOME": str(path.parent)}  # it stores FFTW's plans there
    return lambda: (path.stat().st_size // 2, float(subprocess.check_output(command, env=environment)))


def scipy_energies(raw, size, window):
    """Channel energies in single precision, in blocks that stay in the cache. Shape (windows, channels)."""
    frames, taper = max(1, window // size), np.repeat(np.hanning(size), 2).astype(np.float32)
    taper.reshape(-1, 2)[1::2] *= -1
    edges = 2 * np.linspace(0.1 * size, 0.9 * size, CHANNELS + 1).astype(int)
    blocks = raw.reshape(-1, 32768 // size, 2 * size)
    work = np.empty(blocks.shape[1:], np.float32)
    energies = np.empty((len(blocks), len(work) // frames, CHANNELS), np.float32)
    for block, result in zip(blocks, energies, strict=True):
        work[:] = block
        work -= np.float32(127.5)
        work *= taper
        squares = scipy.fft.fft(work.view(np.complex64), overwrite_x=True).view(np.float32)
        np.square(squares, out=squares)
        if frames > 1:
            squares = squares.reshape(-1, frames, 2 * size).sum(axis=1)
        result[:] = np.add.reduceat(squares, edges, axis=1)[:, :-1]
    return energies.reshape(-1, CHANNELS)


def blocked_scipy(path, size, window=WINDOW):
    """From memory, with a fixed DC offset."""
    raw = np.fromfile(path, np.uint8, 2**26)
    return timed(lambda: scipy_energies(raw, size, window), len(raw) // 2)


def bare_fftw(path, size):
    """The FFT alone, on samples that stay in the cache: the faster of the system's FFTW and pyFFTW's."""
    samples, repeats = 16384, 1024
    memory = np.zeros(4 * samples + 16, np.float32)
    given, result = (
        memory[-memory.ctypes.data // 4 % 16 :][: 4 * samples].view(np.complex64).reshape(2, -1, size)
    )
    transforms = []
    if name := ctypes.util.find_library("fftw3f"):
        fftw, pointer = ctypes.CDLL(name), ctypes.c_void_p
        fftw.fftwf_plan_many_dft.restype = pointer
        layouts = [each for array in (given, result) for each in (pointer(array.ctypes.data), None, 1, size)]
        forward, patient = -1, 32
        plan = fftw.fftwf_plan_many_dft(1, (ctypes.c_int * 1)(size), len(given), *layouts, forward, patient)
        transforms.append(lambda: fftw.fftwf_execute(pointer(plan)))
    try:
        import pyfftw

        transforms.append(pyfftw.FFTW(given, result, flags=["FFTW_PATIENT"]).execute)
    except ImportError:
        if not transforms:
            raise MissingError("apt-get install libfftw3-single3, or pip install pyfftw") from None
    given.view(np.float32).flat = np.fromfile(path, np.uint8, 2 * samples)
    return lambda: min(
        timed(lambda each=each: [each() for _ in range(repeats)], samples * repeats)() for each in transforms
    )
