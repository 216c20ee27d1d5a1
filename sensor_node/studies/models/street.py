"""The paper's small-scale scene: Wi-Fi incumbents among base stations, in an urban micro street canyon."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from dsp.arrays import Floats, Integers, Power
from dsp.diffusion.printed import SMOOTHING, STEP_SIZE
from dsp.propagation import draw_links, thermal_noise_dbm
from dsp.support.settings import Section
from dsp.units import from_db
from sensor_node.studies.framework.parameters import Radius, Realizations, Threshold, Windows, about

WIFI_WIDTH_HZ = 20e6
NOISE_MW = float(from_db(thermal_noise_dbm(WIFI_WIDTH_HZ)))

StepSize = Annotated[float, about("Step size of the printed filter, for milliwatts (mu)", 1e-6, 1)]
Smoothing = Annotated[float, about("Smoothing of the printed filter (zeta)", 0, 0.9999)]
IncumbentPower = Annotated[float, about("Transmit power of an incumbent", -30, 40)]
IncumbentCount = Annotated[int, about("Incumbents, placed at random", 1, 5_000)]
Side = Annotated[int, about("Nodes along each side of the grid", 2, 70)]
Spacing = Annotated[float, about("Between nodes of the grid", 1, 1e4)]


class RadioParameters(Section, frozen=True, kw_only=True):
    """Table I of the paper."""

    realizations: Realizations = 100
    radius_m: Radius = 200.0
    threshold_dbm: Threshold = -62.0
    power_dbm: IncumbentPower = 23.0
    center_hz: Annotated[float, about("Carrier frequency", 5e8, 1e11)] = 5.43e9
    height_m: Annotated[float, about("Height of nodes and incumbents", 1.5, 25)] = 10.0
    windows: Windows = 100
    step_size: StepSize = STEP_SIZE
    smoothing: Smoothing = SMOOTHING

    @property
    def threshold_mw(self) -> float:
        return float(from_db(self.threshold_dbm))

    def gain(
        self,
        rng: np.random.Generator,
        receivers_m: Floats,
        transmitters_m: Floats,
        height_m: float | None = None,
    ) -> Power:
        """Path loss and shadowing, (receivers, transmitters). `height_m` is that of lower transmitters."""
        heights = {"bs_height_m": self.height_m, "ut_height_m": height_m or self.height_m}
        links = draw_links(
            rng, receivers_m, transmitters_m, self.center_hz, shadowing=True, los=None, **heights
        )
        return from_db(-links.loss_db)


class StreetParameters(RadioParameters, frozen=True, kw_only=True):
    area_m: Annotated[float, about("Side of the square area", 10, 1e5)] = 2000.0
    channels: Annotated[int, about("Channels of 20 MHz, each a band of its own (M)", 1, 100)] = 4
    incumbents: IncumbentCount = 20


@dataclass(frozen=True, eq=False)
class Incumbents:
    positions_m: Floats
    channel: Integers

    @classmethod
    def draw(cls, rng: np.random.Generator, scene: StreetParameters) -> "Incumbents":
        count = scene.incumbents
        return cls(rng.uniform(0, scene.area_m, (count, 2)), rng.integers(scene.channels, size=count))

    def signal_mw(self, rng: np.random.Generator, scene: StreetParameters, receivers_m: Floats) -> Power:
        """The mean power that they put into each channel, (receivers, channels)."""
        sent_mw = from_db(scene.power_dbm) * (self.channel[:, None] == np.arange(scene.channels))
        return np.asarray(scene.gain(rng, receivers_m, self.positions_m) @ sent_mw)


def square_grid_m(side: int, area_m: float) -> Floats:
    """The centres of side x side equal cells, with shape (nodes, 2)."""
    return np.asarray((np.indices((side, side)).reshape(2, -1).T + 0.5) * (area_m / side))
