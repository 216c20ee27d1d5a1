"""The framing that every message shares: one byte of protocol version, then MessagePack."""

from typing import Annotated, TypeVar

import msgspec
from msgspec import Meta

PROTOCOL_VERSION = 1
MAX_PEER_MESSAGE_BYTES = 256 * 1024
MAX_HUB_MESSAGE_BYTES = 1024 * 1024
MAX_NETWORK_CHANNELS = 8192
MAX_NEIGHBORS = 64
MAX_ID_CHARS = 64
HOST_PATTERN = r"[0-9A-Za-z][0-9A-Za-z._-]{0,252}"
"""A host name or an IPv4 address."""

Serial = Annotated[int, Meta(ge=0, le=2**63 - 1)]
Uptime = Annotated[float, Meta(ge=0, le=1e10)]
NodeId = Annotated[str, Meta(min_length=1, max_length=MAX_ID_CHARS)]

T = TypeVar("T")


class RefusedError(Exception):
    """A message that must have no effect. `cause` is the name under which it is counted."""

    def __init__(self, cause: str) -> None:
        super().__init__(cause)
        self.cause = cause


def encode(message: object) -> bytes:
    return bytes([PROTOCOL_VERSION]) + msgspec.msgpack.encode(message)


def decode(data: bytes, decoder: msgspec.msgpack.Decoder[T], max_bytes: int) -> T:
    if len(data) > max_bytes:
        raise RefusedError("oversized")
    if data and data[0] != PROTOCOL_VERSION:
        raise RefusedError("version")
    try:
        return decoder.decode(memoryview(data)[1:])
    except (msgspec.DecodeError, ValueError, RecursionError):
        raise RefusedError("malformed") from None
