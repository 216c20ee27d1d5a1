"""The sensing schemes, on a whole network at once. Arrays have shape (nodes, channels) unless stated."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.cluster.vq import kmeans2

from coordination.assignment.planner import assign_bands
from coordination.assignment.quality import as_mask
from coordination.topology import Topology
from dsp.arrays import Floats, Integers, Mask, Power
from dsp.diffusion.batch import run_live, run_printed
from dsp.diffusion.kernels import Links
from dsp.diffusion.printed import PrintedFilter
from dsp.propagation import fading_power
from dsp.units import from_db
from sensor_node.studies.framework.study import Row
from sensor_node.studies.models.street import RadioParameters

_BLOCK_CELLS = 30_000  # The kernels are fastest while their arrays fit in the cache.
_NO_TIME_LIMIT_S = 1e9  # A limit would make the plan depend on the speed of the worker.


@dataclass(frozen=True, eq=False)
class Spectrum:
    """What the nodes face. Every scheme sees the same fading, drawn from `seed`."""

    signal_mw: Power
    noise_mw: float
    threshold_mw: float
    seed: int

    @property
    def busy(self) -> Mask:
        """The truth: the mean power is above the threshold."""
        return self.signal_mw + self.noise_mw > self.threshold_mw

    def windows(self, count: int) -> Iterator[Power]:
        """Energies under Rayleigh fading, independent between windows, nodes and channels."""
        rng = np.random.default_rng(self.seed)
        return (
            self.noise_mw + self.signal_mw * fading_power(rng, self.signal_mw.shape) for _ in range(count)
        )


@dataclass(frozen=True, eq=False)
class Verdict:
    free: Mask
    level: Power
    """The energy that the scheme believes is there, in units of the threshold."""
    known: Mask
    """Some measurement lies behind the verdict."""

    @classmethod
    def of_level(cls, level: Power) -> "Verdict":
        return cls(level <= 1, level, np.ones(level.shape, bool))

    def only(self, kept: Mask) -> "Verdict":
        return Verdict(self.free & kept, self.level, self.known & kept)

    def score(self, busy: Mask) -> Row:
        """The counts that `SHARES` needs."""
        return {
            "blocks": busy.size,
            "free": int((~busy).sum()),
            "free_called_free": int((~busy & self.free).sum()),
            "busy": int(busy.sum()),
            "busy_called_free": int((busy & self.free).sum()),
        }


SHARES = {"utilization": ("free_called_free", "free"), "misdetection": ("busy_called_free", "busy")}
UTILIZATION = ("utilization", "Utilisation: free blocks called free")
MISDETECTION = ("misdetection", "Misdetection: busy blocks called free")


def links_of(topology: Topology) -> Links:
    return Links(topology.nodes, topology.listener, from_db(topology.reference_dbm))


def plan_bands(
    rng: np.random.Generator, positions_m: Floats, bands: int, radius_m: float, method: str
) -> list[list[int]]:
    seed = int(rng.integers(2**32))
    return assign_bands(positions_m, bands, radius_m, method=method, seed=seed, time_limit_s=_NO_TIME_LIMIT_S)


def assigned_bands(rng: np.random.Generator, positions_m: Floats, bands: int) -> Mask:
    """By the paper's Algorithm 1, (nodes, bands)."""
    return as_mask(plan_bands(rng, positions_m, bands, 0, "algorithm-1"), bands)


def random_bands(rng: np.random.Generator, nodes: int, bands: int) -> Mask:
    return np.asarray(rng.integers(bands, size=(nodes, 1)) == np.arange(bands))


def genie(spectrum: Spectrum) -> Verdict:
    return Verdict.of_level((spectrum.signal_mw + spectrum.noise_mw) / spectrum.threshold_mw)


def own_average(spectrum: Spectrum, windows: int) -> Verdict:
    """Each node alone. With one window this is the paper's non-cooperative scheme."""

    def decide(block: Spectrum, _: slice) -> Verdict:
        return Verdict.of_level(np.asarray(sum(block.windows(windows))) / (windows * block.threshold_mw))

    return _by_blocks(spectrum, decide)


def cluster_nodes(rng: np.random.Generator, positions_m: Floats, count: int) -> Integers:
    """Each node's cluster, by k-means."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")
        return kmeans2(positions_m, min(count, len(positions_m)), minit="++", seed=rng)[1]


def centralized(spectrum: Spectrum, cluster: Integers) -> Verdict:
    """One decision for each cluster, on the mean of its members' energies in one window."""
    together = cluster[:, None] == cluster
    return Verdict.of_level(together @ own_average(spectrum, 1).level / together.sum(axis=1, keepdims=True))


def printed_level(state: PrintedFilter) -> Power:
    """The energy that the weight stands for, in units of the threshold; 1 where no measurement has arrived.

    Far from its steady state, which is where milliwatts keep it, the weight grows as the energy squared.
    """
    weight, threshold = np.maximum(state.shared.weight, 0), state.shared.threshold
    return np.sqrt(np.divide(weight, threshold, out=np.ones_like(weight), where=state.known))


def distributed(
    spectrum: Spectrum, topology: Topology, sensed: Mask | bool, radio: RadioParameters
) -> Verdict:
    """Algorithm 2 as printed: free means w <= lambda, which also holds where both are still zero."""
    links, senses = links_of(topology), np.broadcast_to(sensed, spectrum.signal_mw.shape)

    def decide(block: Spectrum, part: slice) -> Verdict:
        windows, own, threshold_mw = block.windows(radio.windows), senses[:, part], block.threshold_mw
        state = run_printed(
            windows, threshold_mw, own, links, topology.speaker, radio.step_size, radio.smoothing
        )
        # The paper's reward needs d, which a node has only for the channels that it senses.
        return Verdict(
            ~state.busy, np.where(own, state.mean / threshold_mw, printed_level(state)), state.known
        )

    return _by_blocks(spectrum, decide)


def default(spectrum: Spectrum, topology: Topology, windows: int, bands: int = 1) -> Verdict:
    """The live filter, on a radio that shares its windows evenly between `bands`, as a patrol does."""
    links = links_of(topology)

    def decide(block: Spectrum, _: slice) -> Verdict:
        looks = block.windows(max(windows // bands, 1))
        state = run_live(
            looks, block.threshold_mw, np.ones(block.signal_mw.shape, bool), links, topology.speaker
        )
        return Verdict(state.known & ~state.busy, state.level, state.known)

    return _by_blocks(spectrum, decide)


def _by_blocks(spectrum: Spectrum, decide: Callable[[Spectrum, slice], Verdict]) -> Verdict:
    """Channels are independent, so they can be taken a few at a time."""
    nodes, channels = spectrum.signal_mw.shape
    step = max(_BLOCK_CELLS // nodes, 1)
    parts = [slice(start, start + step) for start in range(0, channels, step)]
    verdicts = [
        decide(
            replace(spectrum, signal_mw=spectrum.signal_mw[:, part].copy(), seed=spectrum.seed + index), part
        )
        for index, part in enumerate(parts)
    ]
    return Verdict(
        *(np.hstack([getattr(one, name) for one in verdicts]) for name in ("free", "level", "known"))
    )
