"""Which node senses which band. `planner.assign_bands` is the way in."""

from typing import Literal, get_args

Method = Literal["local-search", "algorithm-1", "band-ip", "channel-ip", "lp-rounding", "random"]
METHODS: tuple[Method, ...] = get_args(Method)
