"""Channel plans by name or from a user's file, and the thresholds of listen-before-talk rules."""

from coordination.channel_plans.loading import load_plan
from coordination.channel_plans.model import Channel, ChannelPlan, DutyBand
from coordination.channel_plans.named import PLAN_NAMES
from coordination.channel_plans.presets import THRESHOLD_PRESETS, ThresholdPreset, find_preset

__all__ = [
    "PLAN_NAMES",
    "THRESHOLD_PRESETS",
    "Channel",
    "ChannelPlan",
    "DutyBand",
    "ThresholdPreset",
    "find_preset",
    "load_plan",
]
