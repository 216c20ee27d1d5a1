"""CURVE keys, and the one-use token that lets a node join."""

import base64
import re
import zlib
from dataclasses import dataclass
from typing import Annotated

import msgspec
import zmq
from msgspec import Meta
from zmq.utils import z85

from coordination.network.wire import HOST_PATTERN
from dsp.support.errors import InputError

MAX_TOKEN_CHARS = 1000

Key = Annotated[str, Meta(pattern=r"^[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}\Z")]
"""32 bytes in ZeroMQ's Z85."""
Host = Annotated[str, Meta(pattern=rf"^{HOST_PATTERN}\Z")]
Address = Annotated[str, Meta(pattern=rf"^{HOST_PATTERN}:[0-9]{{1,5}}\Z")]

_TOKEN_PREFIX = "bw1-"


def check_key(key: str) -> None:
    """Five Z85 characters can name more than four bytes hold, and libzmq refuses those."""
    try:
        size = len(z85.decode(key.encode()))
    except Exception:
        size = 0
    if size != 32:
        raise ValueError("not a CURVE key")


class KeyPair(msgspec.Struct, frozen=True):
    public: Key
    secret: Key

    def __post_init__(self) -> None:
        check_key(self.secret)
        if zmq.curve_public(self.secret.encode()).decode() != self.public:
            raise ValueError("the two halves of the key do not match")

    @classmethod
    def new(cls) -> "KeyPair":
        public, secret = zmq.curve_keypair()
        return cls(public.decode(), secret.decode())


@dataclass(frozen=True)
class Token:
    """Where the hub is, how to recognise it, and a key that it admits for joining alone."""

    hub_address: str
    hub_key: str
    invitation: KeyPair

    def __str__(self) -> str:
        body = z85.decode((self.hub_key + self.invitation.secret).encode()) + self.hub_address.encode()
        # Base32 survives shells, chat programs and a change of letter case.
        return (
            _TOKEN_PREFIX + base64.b32encode(body + zlib.crc32(body).to_bytes(4)).decode().rstrip("=").lower()
        )

    @classmethod
    def parse(cls, text: str) -> "Token":
        cure = "Copy the whole line that `bandweave hub invite` prints."
        text = re.sub(r"[\s'\"]", "", text[: MAX_TOKEN_CHARS + 1]).lower()
        if not text.startswith(_TOKEN_PREFIX):
            raise InputError(
                f"That is not a token of this bandweave, which starts with {_TOKEN_PREFIX}. {cure}"
            )
        digits = text.removeprefix(_TOKEN_PREFIX)
        try:
            data = base64.b32decode(digits + "=" * (-len(digits) % 8), casefold=True)
            body = data[:-4]
            if len(body) <= 64 or zlib.crc32(body).to_bytes(4) != data[-4:]:
                raise ValueError("checksum")
            address = msgspec.convert(body[64:].decode(), Address)
        except (ValueError, msgspec.ValidationError):
            raise InputError(f"The token is cut short or mistyped. {cure}") from None
        secret = z85.encode(body[32:64])
        return cls(
            address,
            z85.encode(body[:32]).decode(),
            KeyPair(zmq.curve_public(secret).decode(), secret.decode()),
        )
