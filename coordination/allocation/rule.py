"""The demand-aware rule, which live nodes and the batch planner share.

A node with unmet demand bids for one channel at a time. Each node of its closed neighbourhood grants the
bid with the highest (urgency, need, id). Channels lie along the last axis of every array.
"""

from enum import IntEnum

import numpy as np

from dsp.arrays import Floats, Integers, Mask


class Urgency(IntEnum):
    """The first part of a bid's priority."""

    MORE = 0
    """The bidder already holds a channel."""
    TAKEOVER = 1
    """It holds nothing, and others hold every channel that it could use."""
    FIRST = 2
    """It holds nothing, and the channel is open."""


def choose_channel(candidates: Mask, rivals: Floats | Integers, reward: Floats) -> Integers:
    """The candidate with the fewest rivals, and among those the highest reward. Each row needs one."""
    crowd = np.where(candidates, rivals, np.inf)
    quietest = crowd == crowd.min(axis=-1, keepdims=True)
    return np.asarray(np.where(quietest, reward, -np.inf).argmax(axis=-1))


def priority(held: Integers | int, demand: Integers | int, rivals: Floats | float) -> tuple[Integers, Floats]:
    """(urgency, need) of a bid for an open channel. `rivals` leaves out the bidder itself."""
    urgency = np.where(np.equal(held, 0), Urgency.FIRST, Urgency.MORE)
    return urgency, np.asarray(np.subtract(demand, held) / np.add(rivals, 1))


def can_spare(held: int) -> bool:
    """Whether the holder of so many channels gives one to a starved node: only if it keeps another."""
    return held > 1
