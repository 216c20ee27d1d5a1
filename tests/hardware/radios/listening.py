"""Plain reference measurements, which share no code with the detector."""

import contextlib
import time

import numpy as np

from hardware.radios.opening import open_radio
from hardware.source import SourceOptions, SourceTimeoutError

RATE_HZ = 1.024e6
CENTER_HZ = 868e6


def opened(spec, **options):
    options = {"sample_rate_hz": RATE_HZ, "center_hz": CENTER_HZ} | options
    return contextlib.closing(open_radio(spec, SourceOptions(**options)))


def blocks(source, samples):
    """The next blocks, which hold exactly so many samples."""
    found = []
    while samples:
        found.append(source.read(samples, 60))
        samples -= found[-1].samples
    return found


def listen(source, samples=16384):
    raw = np.concatenate([block.raw for block in blocks(source, samples)])
    return ((raw - 127.5) / 127.5).view(complex)


def strongest(iq, size=1024):
    """The offset in hertz and the level in dBFS of the strongest carrier in any frame."""
    taper = np.hanning(size)
    levels = np.abs(np.fft.fft(iq.reshape(-1, size) * taper) / taper.sum()).max(axis=0)
    return np.fft.fftfreq(size, 1 / RATE_HZ)[levels.argmax()], 20 * np.log10(levels.max())


def read_until(source, condition):
    """Keep reading, as a node does, until the condition holds. Gives the blocks."""
    found, deadline_s = [], time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline_s, source.health
        with contextlib.suppress(SourceTimeoutError):
            found.append(source.read(1 << 20, 0.05))
    return found


def codes(source):
    return [notice.code for notice in source.take_notices()]
