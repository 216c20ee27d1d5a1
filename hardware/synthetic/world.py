"""A scene as one position receives it. The radio and the truth both start from here."""

import functools
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from dsp.arrays import Floats, Mask, Power
from dsp.propagation import RICIAN_K_LOS_DB, draw_links, thermal_noise_dbm
from dsp.support.errors import InputError
from dsp.units import from_db
from hardware.source import SourceOptions
from hardware.synthetic.scene import Incumbent, Scene, Waveform
from hardware.synthetic.schedule import Schedule
from hardware.synthetic.waveforms import LINE_SPACING_HZ, Complexes, half_width, spectral_lines

DEFAULT_GAIN_DB = 30.0
MAX_GAIN_DB = 100.0
FULL_SCALE_DBM = -42.0
"""The input that reaches full scale at a gain of 0 dB."""

_PATHS = 32


class Stream(IntEnum):
    """Keeps the random numbers for each purpose apart."""

    LINK = 1
    FADING = 2
    WAVEFORM = 3
    PATTERN = 4
    GAIN = 5
    NOISE = 6


class Link:
    """From one incumbent to receivers at positions of shape (K, 2)."""

    def __init__(self, scene: Scene, index: int, incumbent: Incumbent, positions_m: Floats) -> None:
        settings = scene.propagation
        self.fades = settings.fading and incumbent.snr_db is None
        self.moves = self.fades and settings.doppler > 0
        if incumbent.snr_db is not None:
            level_dbm = thermal_noise_dbm(incumbent.bandwidth, scene.radio.noise_figure_db) + incumbent.snr_db
            self.power_mw: Power = np.full(len(positions_m), from_db(level_dbm))
            """The mean over time, shape (K,). A fade that does not move is part of it."""
            return
        links = draw_links(
            np.random.default_rng((scene.seed, Stream.LINK, index)),
            positions_m,
            incumbent.position_m,
            incumbent.center,
            bs_height_m=max(scene.radio.height_m, incumbent.height_m),
            ut_height_m=min(scene.radio.height_m, incumbent.height_m),
            shadowing=settings.shadowing,
            los={"always": True, "never": False}.get(settings.line_of_sight),
        )
        self.power_mw = from_db(incumbent.power_dbm - links.loss_db[:, 0])
        if self.fades:
            rng = np.random.default_rng((scene.seed, Stream.FADING, index))
            self._draw_paths(rng, positions_m * incumbent.center / 3e8, links.los[:, 0], settings.doppler)
            if not self.moves:
                self.power_mw = self.power_mw * np.abs(self._paths.sum(axis=1)) ** 2

    def _draw_paths(
        self, rng: np.random.Generator, wavelengths: Floats, los: Mask, doppler_hz: float
    ) -> None:
        """Clarke's plane waves from all around, and a direct one where there is line of sight."""
        angle = np.pi * (np.arange(_PATHS + 1) + rng.uniform(0.25, 0.75, _PATHS + 1)) / (_PATHS + 1)
        angle *= rng.choice((-1, 1), _PATHS + 1)
        turns = wavelengths @ np.stack([np.cos(angle), np.sin(angle)]) + rng.random(_PATHS + 1)
        direct = np.where(los, 1 / (1 + from_db(-RICIAN_K_LOS_DB)), 0.0)[:, None]
        share = np.where(np.arange(_PATHS + 1) == _PATHS // 2, direct, (1 - direct) / _PATHS)
        self._paths = np.sqrt(share) * np.exp(2j * np.pi * turns)
        self._doppler_hz = doppler_hz * np.cos(angle)

    def fading(self, times_s: Floats) -> Complexes:
        """The first receiver's gain on a link that moves. Its mean power is 1."""
        waves = np.exp(2j * np.pi * np.outer(times_s, self._doppler_hz))
        return np.asarray((waves * self._paths[0]).sum(axis=1), dtype=np.complex64)


class World:
    """Arrays have shape (incumbents,). A line's frequency is its index times `LINE_SPACING_HZ`."""

    def __init__(self, scene: Scene, position_m: tuple[float, float]) -> None:
        self.scene = scene
        self._position_m = np.array([position_m], dtype=np.float64) + 0.0
        self.place_seed: tuple[int, ...] = tuple(self._position_m.view(np.uint64)[0].tolist())
        self.schedules = [
            Schedule(incumbent, (scene.seed, Stream.PATTERN, index))
            for index, incumbent in enumerate(scene.incumbents)
        ]
        half = np.array([half_width(each.waveform, each.bandwidth) for each in scene.incumbents], dtype=int)
        middle = np.array(_middle_lines(scene), dtype=int)
        self.first_line, self.last_line = middle - half, middle + half
        self._links: dict[int, Link] = {}

    def link(self, index: int) -> Link:
        if index not in self._links:
            self._links[index] = Link(self.scene, index, self.scene.incumbents[index], self._position_m)
        return self._links[index]

    def lines(self, index: int) -> Complexes:
        incumbent = self.scene.incumbents[index]
        make = _wide_lines if incumbent.bandwidth > 1e6 else _narrow_lines
        return make(incumbent.waveform, incumbent.bandwidth, self.scene.seed, index)

    def within(self, low_hz: float, high_hz: float) -> list[int]:
        """The incumbents that have power in a range."""
        low, high = low_hz / LINE_SPACING_HZ, high_hz / LINE_SPACING_HZ
        return list(map(int, np.flatnonzero((self.last_line >= low) & (self.first_line <= high))))

    def full_scale_per_mw(self, options: SourceOptions) -> float:
        """The gain of the radio that stands here, with its error."""
        gain_db = DEFAULT_GAIN_DB if options.gain_db is None else options.gain_db
        if not abs(gain_db) <= MAX_GAIN_DB:
            raise InputError(f"A gain of {gain_db:g} dB is out of range. Try {DEFAULT_GAIN_DB:g}.")
        rng = np.random.default_rng((self.scene.seed, Stream.GAIN, *self.place_seed))
        return float(from_db(gain_db - FULL_SCALE_DBM + rng.normal(0, self.scene.radio.gain_error_db)))


def noise_mw(scene: Scene, bandwidth_hz: ArrayLike) -> Power:
    return from_db(thermal_noise_dbm(bandwidth_hz, scene.radio.noise_figure_db))


@functools.lru_cache(maxsize=256)
def world_at(scene: Scene, position_m: tuple[float, float]) -> World:
    return World(scene, position_m)


def _middle_lines(scene: Scene) -> list[int]:
    """No two carriers share a line: locked in phase, their powers would not add."""
    middles: list[int] = []
    next_free: dict[int, int] = {}
    for incumbent in scene.incumbents:
        wanted = line = round(incumbent.center / LINE_SPACING_HZ)
        if incumbent.waveform == "carrier":
            while line in next_free:
                line = next_free[line]
            next_free[wanted] = next_free[line] = line + 1
        middles.append(line)
    return middles


def _make_lines(waveform: Waveform, bandwidth_hz: float, seed: int, index: int) -> Complexes:
    return spectral_lines(waveform, bandwidth_hz, np.random.default_rng((seed, Stream.WAVEFORM, index)))


_narrow_lines = functools.lru_cache(maxsize=1024)(_make_lines)
_wide_lines = functools.lru_cache(maxsize=32)(_make_lines)
