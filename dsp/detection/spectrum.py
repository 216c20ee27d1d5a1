"""Plain power spectra, bin by bin, for logs in rtl_power's style."""

import numpy as np
import scipy.fft

from dsp.arrays import Floats, Power, RawSamples
from dsp.detection.samples import zero_and_full_scale
from dsp.support.errors import InputError, shorten

_BLACKMAN_HARRIS = (0.35875, 0.48829, 0.14128, 0.01168)
_TAPERS: dict[str, tuple[tuple[float, ...], float]] = {
    "rectangle": ((1.0,), 0.0),
    "hamming": ((25 / 46, 21 / 46), 0.0),
    "blackman": ((7938 / 18608, 9240 / 18608, 1430 / 18608), 0.0),
    "blackman-harris": (_BLACKMAN_HARRIS, 0.0),
    "hann-poisson": ((0.5, 0.5), 2.0),
    "youssef": (_BLACKMAN_HARRIS, 0.0025),
    "kaiser": ((1.0,), 0.0),  # rtl_power accepts the name and applies no taper
}
"""Cosine terms, and the rate of an exponential decay towards the ends."""
TAPER_NAMES = (*_TAPERS, "bartlett")

_MIN_FRAMES_FOR_CENTER = 8


def make_taper(name: str, size: int) -> Floats:
    """One of `TAPER_NAMES`, with a peak near 1."""
    tidied = name.strip().lower().replace("_", "-")
    if tidied not in TAPER_NAMES:
        raise InputError(f"{shorten(name)} is not a window. Choose from {', '.join(TAPER_NAMES)}.")
    place = np.linspace(-1, 1, size) if size > 1 else np.zeros(1)
    if tidied == "bartlett":
        return np.asarray(1 - np.abs(place) * (size - 1) / size)
    terms, decay = _TAPERS[tidied]
    cosines = sum(term * np.cos(order * np.pi * place) for order, term in enumerate(terms))
    return np.asarray(cosines * np.exp(-decay * np.abs(place)))


def frame_spectra(raw: RawSamples, dc: complex, taper: Floats) -> Power:
    """Shape (frames, bins) for whole frames, rising in frequency. Untapered, a full-scale carrier reads 1."""
    size = len(taper)
    frames = raw.astype(np.float32).view(np.complex64).reshape(-1, size)
    frames -= np.complex64(dc)
    frames *= (taper / (size * zero_and_full_scale(raw.dtype)[1])).astype(np.float32)
    spectra = scipy.fft.fft(frames, overwrite_x=True)
    power = spectra.real**2 + spectra.imag**2
    if len(frames) < _MIN_FRAMES_FOR_CENTER and size > 1:
        power[:, 0] = power[:, 1]  # with so few frames, removing DC takes this bin's noise with it
    return np.asarray(scipy.fft.fftshift(power, axes=1))
