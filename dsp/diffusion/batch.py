"""The batch driver: a whole network in lockstep, with no messages, for studies."""

from collections.abc import Iterable

import numpy as np

from dsp.arrays import Integers, Mask, Power
from dsp.diffusion.kernels import Links
from dsp.diffusion.live import LiveFilter, LiveParameters
from dsp.diffusion.printed import SMOOTHING, STEP_SIZE, PrintedFilter


def run_printed(
    windows: Iterable[Power],
    threshold: Power | float,
    sensed: Mask,
    links: Links,
    sender: Integers,
    step_size: float = STEP_SIZE,
    smoothing: float = SMOOTHING,
) -> PrintedFilter:
    """One iteration for each window. Windows and `sensed` have shape (nodes, channels), `sender` (edges,)."""
    state = PrintedFilter((sensed.shape[0], sensed.shape[1]), step_size, smoothing)
    for energy in windows:
        state.iterate(energy, threshold, sensed, state.shared.along(sender), links)
    return state


def run_live(
    windows: Iterable[Power],
    threshold: Power | float,
    sensed: Mask,
    links: Links,
    sender: Integers,
    parameters: LiveParameters | None = None,
) -> LiveFilter:
    """One adapt and one combine for each window, with the shapes of `run_printed`."""
    state = LiveFilter((sensed.shape[0], sensed.shape[1]), parameters or LiveParameters())
    for energy in windows:
        state.adapt(np.where(sensed, energy / threshold, 0)[None])
        state.combine(sensed, state.shared.along(sender), links)
    return state
