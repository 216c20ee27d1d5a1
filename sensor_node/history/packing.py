"""The blobs of the store: one row holds a whole period's channels, packed and compressed."""

import zlib

import numpy as np

from dsp.arrays import Floats, Mask
from dsp.grid import ChannelGrid
from dsp.occupancy import Tally

MAX_SERIES_CHANNELS = 4096
"""A larger grid is stored as several series, so that any row fits in a fill-in batch."""
FIELDS = 6
"""Weight, observed time, occupancy, mean, peak and noise, as `Tally.of` takes them."""

_MAX_VALUE = 1e30


def pack_tally(tally: Tally, *, exact: bool) -> bytes:
    """One period as float32, byte plane by byte plane. Unless exact, to 1 part in 4,000: half the size."""
    fields = (tally.weight_s, tally.observed_s, tally.occupancy, tally.mean, tally.peak, tally.noise)
    bits = np.clip(np.concatenate(fields), 0, _MAX_VALUE).astype("<f4").view("<u4")
    if not exact:
        bits = ((bits + 0x800) & 0xFFFF_F000).astype("<u4")
    return zlib.compress(bits.reshape(-1, 1).view(np.uint8).T.tobytes())


def unpack_tallies(blobs: list[bytes], channels: int) -> Tally:
    """One period for each blob. A damaged blob gives a period in which nothing was seen."""
    size = 4 * FIELDS * channels
    planes = b"".join(_inflate(blob, size).ljust(size, b"\0")[:size] for blob in blobs)
    stacked = np.frombuffer(planes, np.uint8).reshape(len(blobs), 4, -1).transpose(0, 2, 1)
    with np.errstate(invalid="ignore"):
        values = np.ascontiguousarray(stacked).view("<f4").astype(np.float64)
    values = values.reshape(len(blobs), FIELDS, channels).swapaxes(0, 1)
    values[2, ~_plausible(values)] = np.nan
    values[:, np.isnan(values[2])] = np.nan
    return Tally.of(*values)


def _plausible(values: Floats) -> Mask:
    in_range = ~((values < 0) | (values > 2 * _MAX_VALUE)).any(axis=0)
    return np.asarray(in_range & (values[0] > 0) & (values[1] > 0) & (values[2] <= 1))


def pack_grid(grid: ChannelGrid) -> bytes:
    return zlib.compress(np.concatenate([grid.center_hz, grid.width_hz]).astype("<f8").tobytes())


def unpack_grid(blob: bytes) -> ChannelGrid | None:
    """None unless the blob holds finite channels in order."""
    data = _inflate(blob, 16 * MAX_SERIES_CHANNELS)
    if not data or len(data) % 16:
        return None
    center_hz, width_hz = np.frombuffer(data, "<f8").reshape(2, -1)
    if not ((abs(center_hz) < 1e15) & (width_hz > 0) & (width_hz < 1e15)).all():
        return None
    return ChannelGrid(center_hz, width_hz) if (np.diff(center_hz) >= 0).all() else None


def _inflate(blob: bytes, max_size: int) -> bytes:
    """Empty if the blob is damaged or holds more than `max_size` bytes."""
    inflater = zlib.decompressobj()
    try:
        data = inflater.decompress(blob, max_size + 1)
    except (zlib.error, TypeError):
        return b""
    return data if inflater.eof and len(data) <= max_size else b""
