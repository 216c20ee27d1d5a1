"""What raw samples say before any FFT: their DC offset, clipping, and whether they are evidence at all."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dsp.arrays import Mask, RawSamples

STUCK = "stuck"
SILENT = "silent"
NON_FINITE = "non-finite"
REPEATING = "repeating"

MAX_AMPLITUDE = 1e12
"""Float samples beyond this would overflow single precision when squared."""

_MAX_PERIOD = 32768
_SILENT_FLOAT_POWER = 1e-24


@dataclass(frozen=True, eq=False)
class Health:
    usable: Mask
    """Shape (windows,)."""
    fault: str | None
    """What is wrong with the windows that are not usable, or `REPEATING`."""
    dc: complex
    """The mean of the quiet windows, in raw units."""
    clipped_share: float


def zero_and_full_scale(dtype: np.dtype[Any]) -> tuple[float, float]:
    if dtype.kind == "f":
        return 0.0, 1.0
    half = 2.0 ** (8 * dtype.itemsize - 1)
    return (half - 0.5, half - 0.5) if dtype.kind == "u" else (0.0, half)


def silence_power(dtype: np.dtype[Any]) -> float:
    """Less power than this is not a working radio: it is well below the rounding noise of its converter."""
    return _SILENT_FLOAT_POWER if dtype.kind == "f" else 0.25 / 6 / zero_and_full_scale(dtype)[1] ** 2


def check_health(raw: RawSamples, window: int) -> Health:
    """`raw` is contiguous and holds a whole number of windows, each of `window` samples."""
    rows = raw.reshape(-1, 2 * window)
    low, high = rows.min(axis=1).astype(np.float64), rows.max(axis=1).astype(np.float64)
    pairs = rows.view(f"u{2 * raw.itemsize}")
    stuck = (pairs[:, :8] == pairs[:, :1]).all(axis=1)
    stuck[stuck] = (pairs[stuck] == pairs[stuck, :1]).all(axis=1)
    finite = (low > -MAX_AMPLITUDE) & (high < MAX_AMPLITUDE)
    usable = finite & ~stuck
    if usable.all():
        fault = REPEATING if _repeats(raw) else None
    else:
        fault = STUCK if finite.all() else NON_FINITE
        rows, low, high = rows[usable], low[usable], high[usable]
    if not len(rows):
        return Health(usable, fault, 0j, 0.0)
    # A strong burst near the centre would otherwise leave a false carrier there for the whole stay.
    quiet = high - low <= 2 * np.min(high - low) + (raw.dtype.kind != "f")
    calm = rows if quiet.all() else rows[quiet]
    sums = calm.sum(axis=0, dtype=np.float32).astype(np.float64).view(np.complex128)
    return Health(usable, fault, complex(sums.mean()) / len(calm), _clipped_share(rows, low, high))


def _clipped_share(rows: RawSamples, low: RawSamples, high: RawSamples) -> float:
    if rows.dtype.kind == "f":
        # Floats have no rails of their own, but a converter's show as values that stop at full scale.
        bottom, top = -0.99, 0.99
        if low.min() < -1.01 or high.max() > 1.01:
            return 0.0
    else:
        limits = np.iinfo(rows.dtype)
        slack = limits.max >> 8  # converters of 8 to 14 bits, shifted up into 16, stop short of the rail
        bottom, top = limits.min + slack, limits.max - 2 * slack
    touching = rows[(low <= bottom) | (high >= top)]
    return int(np.count_nonzero(touching <= bottom) + np.count_nonzero(touching >= top)) / rows.size


def _repeats(raw: RawSamples) -> bool:
    """Whether the samples are one short buffer over and over, which no radio's noise is."""
    step = 2 * raw.itemsize
    period = min(_MAX_PERIOD, len(raw) // 4)
    head = raw[: 2 * (period + 64)].tobytes()
    found = head.find(head[: 64 * step], step)
    shift = found // raw.itemsize
    return found > 0 and np.array_equal(raw[shift:], raw[:-shift])
