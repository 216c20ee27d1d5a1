"""3GPP TR 38.901 urban micro street canyon (UMi): path loss, line of sight, shadowing and fading."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from dsp.arrays import Decibels, Floats, Mask, Power

SHADOWING_LOS_DB, SHADOWING_LOS_M = 4.0, 10.0
SHADOWING_NLOS_DB, SHADOWING_NLOS_M = 7.82, 13.0
LOS_CORRELATION_M = 50.0
RICIAN_K_LOS_DB = 9.0
THERMAL_NOISE_DBM_PER_HZ = -174.0
LIGHT_M_PER_S = 3e8  # As the standard rounds it.

_FIELD_WAVES = 256


@dataclass(frozen=True, eq=False)
class Links:
    """One draw of every link. Shapes are (receivers, transmitters)."""

    loss_db: Decibels
    """Path loss and shadowing, without fading."""
    los: Mask


def path_loss_db(
    distance_m: ArrayLike,
    frequency_hz: ArrayLike,
    los: ArrayLike,
    bs_height_m: ArrayLike = 10.0,
    ut_height_m: ArrayLike = 1.5,
) -> Decibels:
    """Table 7.4.1-1, for a distance along the ground. All arguments broadcast.

    The standard starts at 10 m. Nearer than that the same formulas go on, down to a direct path of 1 m.
    """
    ground_m, bs_m, ut_m = np.asarray(distance_m), np.asarray(bs_height_m), np.asarray(ut_height_m)
    log_distance = np.log10(np.maximum(ground_m**2 + (bs_m - ut_m) ** 2, 1.0)) / 2
    log_ghz = np.log10(np.asarray(frequency_hz) / 1e9)
    breakpoint_m = 4 * (bs_m - 1) * (ut_m - 1) * np.asarray(frequency_hz) / LIGHT_M_PER_S
    far_db = 40 * log_distance - 9.5 * np.log10(breakpoint_m**2 + (bs_m - ut_m) ** 2)
    los_db = 32.4 + 20 * log_ghz + np.where(ground_m <= breakpoint_m, 21 * log_distance, far_db)
    nlos_db = 22.4 + 35.3 * log_distance + 21.3 * log_ghz - 0.3 * (ut_m - 1.5)
    return np.asarray(np.where(los, los_db, np.maximum(los_db, nlos_db)))


def los_probability(distance_m: ArrayLike) -> Floats:
    """Table 7.4.2-1."""
    near = 18 / np.maximum(distance_m, 18.0)
    return np.asarray(near + np.exp(-np.asarray(distance_m) / 36) * (1 - near))


def gaussian_fields(rng: np.random.Generator, points_m: Floats, count: int, correlation_m: float) -> Floats:
    """Independent unit normal fields with correlation exp(-distance / correlation_m). Shape (points, count).

    Each is a sum of plane waves, so for a given generator its value at a place does not depend on which
    other places are asked for: separate processes see one world.
    """
    # One wave from each quantile of the exponential kernel's spectrum keeps the correlation true.
    quantile = (np.arange(_FIELD_WAVES) + 1 - rng.random(_FIELD_WAVES)) / _FIELD_WAVES
    wavenumber = np.sqrt(quantile**-2 - 1) / correlation_m
    angle = 2 * np.pi * rng.random() + np.pi * (3 - np.sqrt(5)) * np.arange(_FIELD_WAVES)
    phase = (points_m[:, :1] * np.cos(angle) + points_m[:, 1:] * np.sin(angle)) * wavenumber
    weights = rng.standard_normal((2 * _FIELD_WAVES, count)) / np.sqrt(_FIELD_WAVES)
    return np.asarray(np.hstack([np.cos(phase), np.sin(phase)]) @ weights)


@dataclass(frozen=True, eq=False)
class Surroundings:
    """The random part of each link, which belongs to the receiver's place. Shapes are (K, J), or (K, 1)."""

    receivers_m: Floats
    blockage: Floats
    """Uniform from 0 to 1. There is line of sight where this is below its probability."""
    los_shadowing_db: Decibels
    nlos_shadowing_db: Decibels

    @classmethod
    def draw(
        cls,
        rng: np.random.Generator,
        receivers_m: ArrayLike,
        count: int,
        *,
        shadowing: bool = True,
        los: bool | None = None,
    ) -> Self:
        """For `count` transmitters: independent between them, and correlated between near receivers."""
        points_m = np.asarray(receivers_m, dtype=np.float64).reshape(-1, 2)
        zeros = np.zeros((len(points_m), 1))

        def field(correlation_m: float) -> Floats:
            return gaussian_fields(rng, points_m, count, correlation_m)

        return cls(
            points_m,
            ndtr(field(LOS_CORRELATION_M)) if los is None else zeros + (0.0 if los else np.inf),
            SHADOWING_LOS_DB * field(SHADOWING_LOS_M) if shadowing else zeros,
            SHADOWING_NLOS_DB * field(SHADOWING_NLOS_M) if shadowing else zeros,
        )

    def links(
        self, transmitters_m: ArrayLike, frequency_hz: ArrayLike, bs_height_m: float, ut_height_m: float
    ) -> Links:
        x_m, y_m = np.asarray(transmitters_m, dtype=np.float64).reshape(-1, 2).T
        distance_m = np.hypot(self.receivers_m[:, :1] - x_m, self.receivers_m[:, 1:] - y_m)
        los = self.blockage <= los_probability(distance_m)
        loss_db = path_loss_db(distance_m, frequency_hz, los, bs_height_m, ut_height_m)
        return Links(loss_db + np.where(los, self.los_shadowing_db, self.nlos_shadowing_db), los)


def draw_links(
    rng: np.random.Generator,
    receivers_m: ArrayLike,
    transmitters_m: ArrayLike,
    frequency_hz: ArrayLike,
    *,
    bs_height_m: float = 10.0,
    ut_height_m: float = 1.5,
    shadowing: bool = True,
    los: bool | None = None,
) -> Links:
    """Links between positions of shapes (K, 2) and (J, 2). The frequency is one number, or has shape (J,)."""
    count = np.size(transmitters_m) // 2
    surroundings = Surroundings.draw(rng, receivers_m, count, shadowing=shadowing, los=los)
    return surroundings.links(transmitters_m, frequency_hz, bs_height_m, ut_height_m)


def fading_power(rng: np.random.Generator, shape: int | tuple[int, ...]) -> Power:
    """Independent power gains of Rayleigh fading, with mean 1."""
    return rng.standard_exponential(shape)


def thermal_noise_dbm(bandwidth_hz: ArrayLike, noise_figure_db: float = 0.0) -> Decibels:
    return np.asarray(THERMAL_NOISE_DBM_PER_HZ + 10 * np.log10(bandwidth_hz) + noise_figure_db)
