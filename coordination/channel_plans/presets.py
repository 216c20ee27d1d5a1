"""Thresholds of listen-before-talk rules, by name. The figures come from secondary sources."""

from dataclasses import dataclass

from coordination.channel_plans.model import spelling


@dataclass(frozen=True)
class ThresholdPreset:
    name: str
    threshold: str
    """As `--threshold` takes it. All are absolute, so they need a calibrated radio."""
    listen_s: float | None
    """The rule's listening time, for the CCA window. None where the rule leaves it to a back-off."""
    rule: str


THRESHOLD_PRESETS = (
    ThresholdPreset("en300220", "-81dBm/125k", 160e-6, "EN 300 220, below 100 mW"),
    ThresholdPreset("arib-t108", "-80dBm/200k", 5e-3, "ARIB T108, sub-bands with long listening"),
    ThresholdPreset("arib-t108-short", "-80dBm/200k", 128e-6, "ARIB T108, sub-bands with short listening"),
    ThresholdPreset("kr920", "-65dBm/200k", 5e-3, "Korea, 920 MHz"),
    ThresholdPreset("laa", "-72dBm/20M", None, "LAA"),
    ThresholdPreset("multefire", "-72dBm/20M", None, "MulteFire"),
    ThresholdPreset("paper", "-62dBm/20M", None, "Hattab and Cabric"),
)


def find_preset(text: str) -> ThresholdPreset | None:
    """The preset of this name in any letter case, or None: the text may be a threshold itself."""
    return next((preset for preset in THRESHOLD_PRESETS if spelling(preset.name) == spelling(text)), None)
