"""What a channel plan holds."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from dsp.grid import ChannelGrid

Role = Literal["candidate", "required", "wide", "downlink"]
"""A gateway may listen on a candidate and must on a required channel. The other two are only watched."""


@dataclass(frozen=True, order=True)
class Channel:
    center_hz: float
    width_hz: float
    role: Role = "candidate"
    sub_band: int | None = None
    """The block of eight, counted from 1, in plans whose gateways take a whole block (US915, AU915)."""

    @property
    def low_hz(self) -> float:
        return self.center_hz - self.width_hz / 2

    @property
    def high_hz(self) -> float:
        return self.center_hz + self.width_hz / 2

    def overlaps(self, other: Channel) -> bool:
        return self.low_hz < other.high_hz and other.low_hz < self.high_hz


@dataclass(frozen=True)
class DutyBand:
    """A range in which one transmitter may be on for at most `duty_limit` (0 to 1) of the time."""

    low_hz: float
    high_hz: float
    duty_limit: float

    def holds(self, channel: Channel) -> bool:
        return self.low_hz <= channel.low_hz and channel.high_hz <= self.high_hz


@dataclass(frozen=True)
class ChannelPlan:
    name: str
    channels: tuple[Channel, ...]
    """In the order of `grid`."""
    duty_bands: tuple[DutyBand, ...] = ()
    """Where there are any, a usable channel lies wholly inside one."""
    region: str | None = None
    """The LoRaWAN region as ChirpStack spells it, for plans that have one."""

    @classmethod
    def of(
        cls,
        name: str,
        channels: Iterable[Channel],
        duty_bands: Iterable[DutyBand] = (),
        region: str | None = None,
    ) -> ChannelPlan:
        ordered = sorted(channels, key=lambda channel: (channel.center_hz, channel.width_hz))
        return cls(name, tuple(ordered), tuple(duty_bands), region)

    @cached_property
    def grid(self) -> ChannelGrid:
        return ChannelGrid.of(
            [channel.center_hz for channel in self.channels], [channel.width_hz for channel in self.channels]
        )

    def duty_limit(self, channel: Channel) -> float | None:
        return next((band.duty_limit for band in self.duty_bands if band.holds(channel)), None)


def spelling(name: str) -> str:
    """`EU-868`, `eu_868` and `eu868` are one name."""
    return re.sub(r"[-_\s]", "", name.lower())
