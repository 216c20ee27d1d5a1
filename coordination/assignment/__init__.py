"""Which node senses which band. `planner.assign_bands` is the way in."""

from collections.abc import Sequence
from itertools import groupby
from typing import Literal, get_args

Method = Literal["local-search", "algorithm-1", "band-ip", "channel-ip", "lp-rounding", "random"]
METHODS: tuple[Method, ...] = get_args(Method)


def describe_bands(bands: Sequence[int]) -> str:
    """Rising band numbers as `0-3, 7`."""
    runs = [[band for _, band in run] for _, run in groupby(enumerate(bands), lambda pair: pair[1] - pair[0])]
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs) or "none"
