"""Finding a plan by name, or reading a user's own from a file."""

import difflib
from pathlib import Path

from coordination.channel_plans.model import Channel, ChannelPlan, DutyBand, Role
from coordination.channel_plans.named import PLAN_NAMES, named_plan
from dsp.grid import MAX_CHANNELS
from dsp.support.errors import InputError, shorten
from dsp.support.settings import Hertz, Section, load_settings
from dsp.units import format_frequency

MAX_DUTY_BANDS = 100


class _Channels(Section, frozen=True):
    """One channel, or `count` of them from `center` upwards."""

    center: Hertz
    width: Hertz | None = None
    role: Role = "candidate"
    count: int = 1
    step: Hertz | None = None


class _DutyBand(Section, frozen=True):
    low: Hertz
    high: Hertz
    duty_percent: float

    def __post_init__(self) -> None:
        if not (self.low < self.high and 0 < self.duty_percent <= 100):
            raise InputError("A duty band needs `low` below `high`, and a `duty_percent` above 0, up to 100.")


class _PlanFile(Section, frozen=True):
    channels: list[_Channels]
    name: str | None = None
    width: Hertz | None = None
    duty_bands: tuple[_DutyBand, ...] = ()


def load_plan(name_or_path: str | Path, *, folder: Path = Path()) -> ChannelPlan:
    """A built-in plan, or a TOML or CSV file. A relative path starts from `folder`."""
    text = str(name_or_path)
    if plan := named_plan(text):
        return plan
    path = folder / Path(text).expanduser()
    if path.suffix.lower() == ".toml":
        return _checked(_read_toml(path), path)
    close = difflib.get_close_matches(text.lower()[:100], PLAN_NAMES, n=1)
    raise InputError(
        f"There is no plan called {shorten(text)}. {f'Did you mean {close[0]}? ' if close else ''}"
        f"Choose from {', '.join(PLAN_NAMES)}, or give the path of a .toml or .csv file."
    )


def _read_toml(path: Path) -> ChannelPlan:
    file = load_settings(path, _PlanFile, "channel plan")
    channels: list[Channel] = []
    for number, run in enumerate(file.channels):
        where = f"`channels[{number}]` in the channel plan {path}"
        width_hz = file.width if run.width is None else run.width
        if width_hz is None:
            raise InputError(f'{where} has no width. Add width = "125k" there, or at the top for all.')
        if not 1 <= run.count <= MAX_CHANNELS - len(channels):
            raise InputError(
                f"{where} has a count of {run.count}. A plan holds 1 to {MAX_CHANNELS:,} channels."
            )
        step_hz = width_hz if run.step is None else run.step
        channels += (
            Channel(run.center + index * step_hz, float(width_hz), run.role) for index in range(run.count)
        )
    if len(file.duty_bands) > MAX_DUTY_BANDS:
        raise InputError(f"The channel plan {path} has more than {MAX_DUTY_BANDS} duty bands. List fewer.")
    bands = (DutyBand(float(band.low), float(band.high), band.duty_percent / 100) for band in file.duty_bands)
    return ChannelPlan.of(file.name or path.stem, channels, bands)


def _checked(plan: ChannelPlan, path: Path) -> ChannelPlan:
    if not plan.channels:
        raise InputError(f"The channel plan {path} has no channels. List at least one.")
    seen = set()
    for channel in plan.channels:
        where = f"The channel at {format_frequency(channel.center_hz)} in the channel plan {path}"
        if channel.width_hz < 1 or channel.low_hz < 0 or channel.center_hz < 1e4 > channel.width_hz:
            raise InputError(
                f"{where} is {format_frequency(channel.width_hz)} wide. "
                "Give its centre and its width with their units, like 868.1M and 125k."
            )
        if (channel.center_hz, channel.width_hz) in seen:
            raise InputError(f"{where} is listed twice. Keep one.")
        seen.add((channel.center_hz, channel.width_hz))
        if channel.role == "required" and plan.duty_bands and plan.duty_limit(channel) is None:
            raise InputError(f"{where} is required but lies inside no duty band. Move it, or add the band.")
    return plan
