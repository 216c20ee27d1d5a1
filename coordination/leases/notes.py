"""The lease part of a node's message: its whole state, so that any one note may be lost."""

import hashlib
import itertools
import zlib
from collections.abc import Iterable
from typing import Annotated

import msgspec
from msgspec import Meta

from coordination.allocation.rule import Urgency
from coordination.leases.settings import MAX_DEMAND, MAX_LEASE_S, MAX_OWN_DUTY_CYCLE
from dsp.grid import MAX_CHANNELS, ChannelGrid

MAX_REPLIES = 1024
MAX_HINTS = 4096
MAX_OPTIONS = 16

Channel = Annotated[int, Meta(ge=0, lt=MAX_CHANNELS)]
Claimed = Annotated[tuple[Channel, ...], Meta(max_length=MAX_DEMAND + 1)]
Gaps = Annotated[tuple[Channel, ...], Meta(max_length=MAX_HINTS)]
"""Rising channels, each as its distance from the one before: about a byte each in MessagePack."""
Stamp = Annotated[int, Meta(ge=-(2**53), le=2**53)]
"""When a note was sent, in whole milliseconds on its sender's clock. Others only compare and echo it."""


class _Packed(msgspec.Struct, array_like=True, frozen=True, omit_defaults=True, gc=False):
    pass


class Bid(_Packed, frozen=True):
    channel: Channel
    urgency: Urgency
    need: Annotated[float, Meta(ge=0, le=MAX_DEMAND + 1)]
    insists: bool = False
    """In a takeover: every holder has another channel, so all of them should now give this one up."""


class Claim(_Packed, frozen=True):
    """The channels that a node asks its neighbourhood to reserve. Leaving one out releases it."""

    held: Claimed = ()
    bid: Bid | None = None

    @property
    def channels(self) -> tuple[int, ...]:
        return self.held if self.bid is None else (*self.held, self.bid.channel)


class Reply(_Packed, frozen=True):
    """Grants every channel of the claim that was sent at `stamp_ms`, but for those `withheld`."""

    address: int
    stamp_ms: Stamp
    withheld: Claimed = ()
    refused: Claimed = ()
    """Another node comes first: drop these."""
    recalled: Claimed = ()
    """A node that holds nothing asks for these."""


class Hints(_Packed, frozen=True):
    """What the sender's neighbourhood claims, so that bidders see two hops. Safety never rests on it."""

    taken: Gaps = ()
    pinned: Gaps = ()
    """Taken by a node that holds no other."""
    bids: Gaps = ()


class LeaseNote(_Packed, frozen=True):
    stamp_ms: Stamp = 0
    grid_id: int = 0
    lease_ms: Annotated[int, Meta(ge=0, le=int(MAX_LEASE_S * 1000))] = 0
    claim: Claim = Claim()
    replies: Annotated[tuple[Reply, ...], Meta(max_length=MAX_REPLIES)] = ()
    hints: Hints = Hints()
    duty_cycle: Annotated[float, Meta(ge=0, le=MAX_OWN_DUTY_CYCLE)] = 0.0
    founder: bool = False
    """The sender is on its first start, and has had all its neighbours since its first plan."""
    waiting: bool = False
    """The sender has restarted, and grants nothing yet."""
    options: Annotated[tuple[Channel, ...], Meta(max_length=MAX_OPTIONS)] = ()
    """The channels that could meet the sender's demand, if they are few."""

    def check(self, channel_count: int) -> None:
        """Raise ValueError for a channel outside the grid. Decoding checks the other bounds."""
        claimed, hints = self.claim.channels, self.hints
        highest = max(sum(hints.taken), sum(hints.pinned), sum(hints.bids), *claimed, *self.options)
        if highest >= channel_count:
            raise ValueError(f"a lease note names channel {highest}, and the grid has {channel_count}")
        if len(set(claimed)) != len(claimed):
            raise ValueError("a lease note claims a channel twice")


def address_of(node_id: str, boot_id: int) -> int:
    """Names one boot of one node in 63 bits, so that a later boot ignores what was granted to this one."""
    digest = hashlib.blake2b(f"{boot_id} {node_id}".encode(), digest_size=8).digest()
    return int.from_bytes(digest) >> 1


def grid_id_of(grid: ChannelGrid) -> int:
    """Channel indices mean the same to two nodes only if this agrees."""
    return zlib.crc32(b"".join(hz.round().astype("<i8").tobytes() for hz in (grid.center_hz, grid.width_hz)))


def to_gaps(channels: Iterable[int]) -> tuple[int, ...]:
    return tuple(high - low for low, high in itertools.pairwise([0, *sorted(channels)[:MAX_HINTS]]))


def from_gaps(gaps: Iterable[int]) -> list[int]:
    return list(itertools.accumulate(gaps))
