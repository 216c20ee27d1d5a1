"""The built-in plans. LoRaWAN figures follow LoRaMac-node and The Things Network's frequency plans."""

from collections.abc import Callable
from functools import partial

from coordination.channel_plans.model import Channel, ChannelPlan, DutyBand, spelling
from dsp.grid import ChannelGrid

LORA_WIDTH_HZ = 125e3
LORA_WIDE_HZ = 500e3
LORA_STEP_HZ = 200e3
SUB_BAND_CHANNELS = 8

_EU868_DUTY_BANDS = (
    DutyBand(863_000e3, 865_000e3, 0.001),
    DutyBand(865_000e3, 868_000e3, 0.01),
    DutyBand(868_000e3, 868_600e3, 0.01),
    DutyBand(868_700e3, 869_200e3, 0.001),
    DutyBand(869_400e3, 869_650e3, 0.1),
    DutyBand(869_700e3, 870_000e3, 0.01),
)


def _raster(required_hz: list[float], low_hz: float, high_hz: float) -> list[Channel]:
    """The LoRa channels in a range that lie in step with the required ones."""
    reach = round((high_hz - low_hz) / LORA_STEP_HZ)
    centers_hz = (required_hz[0] + step * LORA_STEP_HZ for step in range(-reach, reach + 1))
    return [
        Channel(center_hz, LORA_WIDTH_HZ, "required" if center_hz in required_hz else "candidate")
        for center_hz in centers_hz
        if low_hz + LORA_WIDTH_HZ / 2 <= center_hz <= high_hz - LORA_WIDTH_HZ / 2
    ]


def _eu868(name: str) -> ChannelPlan:
    uplinks = [
        channel
        for channel in _raster([868_100e3, 868_300e3, 868_500e3], 863e6, 870e6)
        if any(band.holds(channel) for band in _EU868_DUTY_BANDS)
    ]
    rx2 = Channel(869_525e3, LORA_WIDTH_HZ, "downlink")
    return ChannelPlan.of(name, [*uplinks, rx2], _EU868_DUTY_BANDS, "EU868")


def _sub_banded(region: str, first_hz: float, name: str) -> ChannelPlan:
    channels = [
        Channel(first_hz + number * LORA_STEP_HZ, LORA_WIDTH_HZ, sub_band=number // SUB_BAND_CHANNELS + 1)
        for number in range(64)
    ]
    for number in range(8):
        channels.append(Channel(first_hz + 700e3 + number * 1600e3, LORA_WIDE_HZ, "wide", number + 1))
        channels.append(Channel(923_300e3 + number * 600e3, LORA_WIDE_HZ, "downlink"))
    return ChannelPlan.of(name, channels, region=region)


def _as923(region: str, shift_hz: float, low_hz: float, high_hz: float, name: str) -> ChannelPlan:
    required_hz = [923_200e3 + shift_hz, 923_400e3 + shift_hz]
    return ChannelPlan.of(name, _raster(required_hz, low_hz, high_hz), region=region)


def _ism433(name: str) -> ChannelPlan:
    return ChannelPlan.of(name, (Channel(433_075e3 + number * 25e3, 25e3) for number in range(69)))


def _paper(width_hz: float, name: str) -> ChannelPlan:
    """500 MHz around 5.43 GHz."""
    return plan_of_grid(name, ChannelGrid.tiling(5180e6, 5680e6, width_hz))


def plan_of_grid(name: str, grid: ChannelGrid) -> ChannelPlan:
    """A plan without rules: every channel is a candidate."""
    return ChannelPlan.of(name, map(Channel, grid.center_hz.tolist(), grid.width_hz.tolist()))


_BUILDERS: dict[str, Callable[[str], ChannelPlan]] = {
    "eu868": _eu868,
    "us915": partial(_sub_banded, "US915", 902_300e3),
    "au915": partial(_sub_banded, "AU915", 915_200e3),
    "as923": partial(_as923, "AS923", 0.0, 920e6, 925e6),
    "as923-2": partial(_as923, "AS923_2", -1800e3, 920e6, 923e6),
    "as923-3": partial(_as923, "AS923_3", -6600e3, 915e6, 921e6),
    "as923-4": partial(_as923, "AS923_4", -5900e3, 917e6, 920e6),
    "ism433": _ism433,
    "paper-wifi": partial(_paper, 20e6),
    "paper-lte-m": partial(_paper, 1.4e6),
    "paper-nb-iot": partial(_paper, 180e3),
}
PLAN_NAMES = tuple(_BUILDERS)
_BY_SPELLING = {spelling(name): name for name in PLAN_NAMES} | {"as9231": "as923"}


def named_plan(name: str) -> ChannelPlan | None:
    known = _BY_SPELLING.get(spelling(name))
    return _BUILDERS[known](known) if known else None
