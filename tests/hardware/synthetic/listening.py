"""Plain double-precision measurements of a synthetic radio, independent of the product's detector."""

import numpy as np
from scipy.signal import periodogram

from hardware.source import SourceOptions
from hardware.synthetic.radio import SyntheticRadio
from hardware.synthetic.scene import Radio, Scene

FLAWLESS = Radio(format="cf32", dc_dbfs=-300, droop_db=0, gain_error_db=0)


def radio_for(*incumbents, radio=FLAWLESS, **options):
    return SyntheticRadio(Scene(radio=radio, incumbents=incumbents), SourceOptions(**options))


def listen(source, seconds):
    raw = source.read(round(seconds * source.info.sample_rate_hz), 10).raw
    return (raw / 127.5 - 1 if raw.dtype == np.uint8 else raw.astype(float)).view(complex)


def channel_power(samples, rate_hz, center_hz, grid, window="boxcar"):
    offset_hz, density = periodogram(samples, rate_hz, window, return_onesided=False)
    at_hz = center_hz + offset_hz
    inside = (at_hz >= grid.low_hz[:, None]) & (at_hz < grid.high_hz[:, None])
    return inside @ density * rate_hz / len(samples)
