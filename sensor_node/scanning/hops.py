"""Where a radio must be tuned to measure a grid."""

import math

import numpy as np

from dsp.grid import FLAT_SHARE, ChannelGrid

DITHER_SHARE = 0.001
"""The most by which a visit's centre leaves the plan, as a share of the sample rate."""

_HOP_SHARE = 0.9
"""Of the flat band. The rest overlaps the neighbouring hops."""
_GOLDEN = (math.sqrt(5) - 1) / 2


def plan_hops(grid: ChannelGrid, sample_rate_hz: float, tuning_range_hz: tuple[float, float]) -> list[float]:
    """Few centres that together hold every channel that the radio can measure whole."""
    flat_hz = FLAT_SHARE * sample_rate_hz
    lowest_hz, highest_hz = tuning_range_hz
    left = grid[(grid.width_hz <= flat_hz) & grid.inside(lowest_hz - flat_hz / 2, highest_hz + flat_hz / 2)]
    centers_hz = []
    while len(left):
        first = int(left.low_hz.argmin())
        low_hz = left.low_hz[first]
        taken = left.inside(low_hz, low_hz + max(_HOP_SHARE * flat_hz, left.width_hz[first]))
        middle_hz = (low_hz + left.high_hz[taken].max()) / 2
        slack_hz = flat_hz / 2 - (middle_hz - low_hz)
        edges_hz = left.high_hz[taken]
        edge_hz = edges_hz[np.abs(edges_hz - middle_hz).argmin()]
        center_hz = edge_hz if abs(edge_hz - middle_hz) <= slack_hz else middle_hz
        centers_hz.append(float(np.clip(center_hz, lowest_hz, highest_hz)))
        left = left[~taken]
    return centers_hz


def dithered(
    center_hz: float, visit: int, sample_rate_hz: float, tuning_range_hz: tuple[float, float]
) -> float:
    """A centre slightly off the plan, and new at each visit: a carrier exactly on it would pass for DC."""
    share = (0.3 + 0.6 * ((visit + 1) * _GOLDEN % 1)) * (-1 if visit % 2 else 1)
    shift_hz = round(share * DITHER_SHARE * sample_rate_hz)
    lowest_hz, highest_hz = tuning_range_hz
    return center_hz + (shift_hz if lowest_hz <= center_hz + shift_hz <= highest_hz else -shift_hz)
